"""Arguments that several commands share."""

from __future__ import annotations

import argparse
import os
from collections.abc import Callable
from dataclasses import replace

from ccpa_ros.cli.console import warn
from ccpa_ros.errors import InvalidValue
from ccpa_ros.files.fields import Field
from ccpa_ros.files.scenario import find_scenario, load_scenario, shipped_scenarios
from ccpa_ros.files.text import FileError, PathLike, check_writable
from ccpa_ros.model.scenario import COORDINATIONS, CRITERIA, RESOLUTIONS, Scenario

_OVERRIDES = (
    "risk_per_hour",
    "criterion",
    "coordination",
    "resolution",
    "delta",
    "seed",
    "split_delta",
)

GAUSSIAN_WARNING = (
    "the gaussian criterion holds only for Gaussian noise, and leaves little room. delta bounds "
    "one pair at one instant, not a run: robots that stay near the threshold will touch in most "
    "runs. Measure that with ccpa simulate, or use cantelli."
)


def number(text: str) -> float:
    """An argparse type: a finite number, refused in the same words as in a file."""
    try:
        return Field(text).number()
    except InvalidValue as error:
        raise argparse.ArgumentTypeError(error.problem) from None


def positive_number(text: str) -> float:
    """An argparse type: a finite number above zero."""
    if (value := number(text)) <= 0:
        raise argparse.ArgumentTypeError(f"must be above zero, not {text}")
    return value


def whole_number(lowest: int, highest: int = 2**63 - 1) -> Callable[[str], int]:
    """An argparse type: a whole number in a range. ``1e4`` is one."""

    def parse(text: str) -> int:
        try:
            value = Field(text).integer()
        except InvalidValue:
            value = lowest - 1
        if not lowest <= value <= highest:
            span = f"from {lowest} to {highest:,}" if value > highest else f"of {lowest} or more"
            raise argparse.ArgumentTypeError(f"must be a whole number {span}, not {text!a}")
        return value

    return parse


def add_json_argument(parser: argparse.ArgumentParser) -> None:
    """Add ``--json``."""
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def add_plan_argument(parser: argparse.ArgumentParser) -> None:
    """Add PLAN."""
    parser.add_argument("plan", metavar="PLAN", help="a JSON file from ccpa plan -o, or your own")


def add_rule_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the flags that change what is to be proved."""
    parser.add_argument("--criterion", choices=CRITERIA, help="how noise becomes clearance")
    parser.add_argument(
        "--delta",
        type=number,
        help="bound on the collision probability of one pair at one instant, not of a run",
    )
    parser.add_argument(
        "--risk-per-hour",
        type=number,
        help="for the criterion tube: bound on the probability that one robot leaves its tube",
    )
    parser.add_argument(
        "--split-delta",
        action="store_true",
        default=None,
        help="share delta among a robot's neighbours, so that it bounds their joint risk",
    )


def add_scenario_arguments(parser: argparse.ArgumentParser) -> None:
    """Add SCENARIO, ``-o`` and the flags that override the scenario's keys."""
    parser.add_argument(
        "scenario",
        metavar="SCENARIO",
        help=f"a YAML file, or one of {', '.join(shipped_scenarios())}",
    )
    parser.add_argument("-o", "--output", metavar="PLAN", help="write the plan here, as JSON")
    add_rule_arguments(parser)
    parser.add_argument("--coordination", choices=COORDINATIONS, help="who yields in a conflict")
    parser.add_argument("--resolution", choices=RESOLUTIONS, help="how a robot yields")
    parser.add_argument("--seed", type=whole_number(0), help="the same seed gives the same plan")
    parser.add_argument(
        "--time-budget", type=positive_number, metavar="SECONDS", help="give up after this long"
    )


def scenario_from(args: argparse.Namespace) -> Scenario:
    """Load the scenario that the arguments of `add_scenario_arguments` describe."""
    path = find_scenario(args.scenario)
    scenario = with_overrides(load_scenario(path), args)
    if args.output is not None:
        check_output(args.output, path)
    return scenario


def with_overrides(scenario: Scenario, args: argparse.Namespace) -> Scenario:
    """Apply the flags that were given, and warn if the result is the gaussian criterion."""
    changes = {key: vars(args)[key] for key in _OVERRIDES if vars(args).get(key) is not None}
    if vars(args).get("time_budget") is not None:
        changes["tuning"] = replace(scenario.tuning, time_budget=args.time_budget)
    try:
        scenario = replace(scenario, **changes)
    except InvalidValue as error:
        raise InvalidValue(f"--{error.key.replace('_', '-')}", error.problem) from None
    if scenario.criterion == "gaussian":
        warn(GAUSSIAN_WARNING)
    return scenario


def check_output(output: PathLike, source: PathLike) -> None:
    """Refuse, before the work, an output that cannot be written or would replace the input."""
    check_writable(output)
    if os.path.isfile(output) and os.path.exists(source) and os.path.samefile(output, source):
        raise FileError(output, "is the input, and would be overwritten; give -o another name")

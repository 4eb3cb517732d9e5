"""`ccpa check`: prove or refute a plan, whoever wrote it."""

from __future__ import annotations

import argparse

from ccpa_ros.cli import options, verdict
from ccpa_ros.cli.console import NO_SUCCESS, SUCCESS, print_json, print_list
from ccpa_ros.errors import InvalidValue
from ccpa_ros.files.plan import load_plan
from ccpa_ros.model.plan import Plan
from ccpa_ros.model.scenario import Scenario
from ccpa_ros.safety.certificate import certify
from ccpa_ros.safety.check import check_plans
from ccpa_ros.safety.detectors import DETECTORS, Belief, Detector, Lattice, chosen


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    options.add_plan_argument(parser)
    options.add_rule_arguments(parser)
    parser.add_argument(
        "--detector",
        choices=DETECTORS,
        default="adaptive",
        help="adaptive (the default) and grid can certify; the others only look for conflicts",
    )
    parser.add_argument(
        "--confidence", type=options.number, help="what the belief or lattice detector aims for"
    )
    options.add_json_argument(parser)


def run(args: argparse.Namespace) -> int:
    """Succeed only if the plan is proved safe here and now."""
    detector = _detector(args)
    scenario, plans = load_plan(args.plan)
    scenario = options.with_overrides(scenario, args)
    if args.detector != "adaptive":
        return _run_detector(scenario, plans, detector, args)
    certificate = certify(scenario, plans)
    if args.json:
        word = "certified" if certificate.certified else "conflict"
        data = verdict.certificate_data(scenario, certificate)
        print_json(data | {"verdict": word, "detector": args.detector})
    else:
        verdict.print_certificate(scenario, certificate)
        verdict.print_robot_bounds(scenario, certificate)
    return SUCCESS if certificate.certified else NO_SUCCESS


def _detector(args: argparse.Namespace) -> Detector:
    if args.confidence is None:
        return chosen(args.detector)
    if args.detector == "belief":
        return Belief(confidence=args.confidence)
    if args.detector == "lattice":
        return Lattice(confidence=args.confidence)
    raise InvalidValue("--confidence", "applies only to --detector belief or lattice")


def _run_detector(
    scenario: Scenario, plans: dict[str, Plan], detector: Detector, args: argparse.Namespace
) -> int:
    found = check_plans(scenario, plans, detector)
    if args.json:
        data = verdict.findings_data(scenario, found)
        data |= {"verdict": found.verdict, "detector": args.detector}
        print_json(data | {"confidence": found.confidence, "evaluations": found.evaluations})
    else:
        print(f"{found.verdict} ({args.detector} detector, {found.evaluations:,} evaluations)")
        print_list(found.problems)
        if found.confidence is not None:
            print(f"  confidence {found.confidence:g}, if the detector's prior holds")
        if not found.certified and not found.problems:
            print("  this is no proof; for one, leave out --detector")
    return SUCCESS if found.certified else NO_SUCCESS

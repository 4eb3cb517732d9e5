"""`ccpa plot`: a picture or an animation of a plan."""

from __future__ import annotations

import argparse
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from ccpa_ros.cli import options
from ccpa_ros.cli.console import SUCCESS, Progress, tell, warn
from ccpa_ros.files.plan import load_plan
from ccpa_ros.files.text import FileError, plain, write_whole
from ccpa_ros.model.plan import Plan
from ccpa_ros.model.scenario import Scenario

_FORMATS = ("png", "svg", "pdf", "jpg", "jpeg", "gif")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    options.add_plan_argument(parser)
    parser.add_argument(
        "-o",
        "--output",
        metavar="FILE",
        required=True,
        help="a .png, .svg, .pdf or .jpg for a picture; a .gif for an animation",
    )
    parser.add_argument(
        "--draws",
        type=options.whole_number(0, 200),
        metavar="N",
        help="noisy paths for each robot in a picture (20, or fewer in a large fleet)",
    )
    parser.add_argument(
        "--seed", type=options.whole_number(0), help="of the noise (the scenario's)"
    )


def run(args: argparse.Namespace) -> int:
    """Succeed if the file is written, also for a plan that is not certified."""
    kind = Path(args.output).suffix[1:].lower()
    if kind not in _FORMATS:
        raise FileError(args.output, f"must end in one of .{', .'.join(_FORMATS)}")
    options.check_output(args.output, args.plan)
    scenario, plans = load_plan(args.plan)
    seed = scenario.seed if args.seed is None else args.seed

    # Imported late: matplotlib takes longer to load than a mistake takes to report.
    from ccpa_ros.plotting.animation import animation
    from ccpa_ros.plotting.picture import picture

    with Progress() as progress:
        progress("drawing")
        if kind == "gif":
            content = animation(
                scenario, plans, seed, lambda done: progress(f"drawing: {done:.0%}")
            )
        else:
            content = picture(scenario, plans, _uncoordinated(scenario), kind, args.draws, seed)
    write_whole(args.output, content)
    tell(f"wrote {plain(args.output)}")
    return SUCCESS


def _uncoordinated(scenario: Scenario) -> Mapping[str, Plan] | None:
    """What each robot would do if it were alone; None if there is nothing to compare with."""
    from ccpa_ros.coordination.offline import plan

    alone = len(scenario.robots) == 1 or scenario.coordination == "none"
    if alone or not any(robot.goals for robot in scenario.robots):
        return None
    outcome = plan(replace(scenario, coordination="none"))
    if not outcome.plans:
        warn(f"there are no paths to show before coordination: {outcome.failure}")
    return outcome.plans or None

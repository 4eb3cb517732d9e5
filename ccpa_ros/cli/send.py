"""`ccpa send`: give a robot of a running fleet a goal, and follow it there."""

from __future__ import annotations

import argparse

from ccpa_ros.cli import fleet
from ccpa_ros.cli.console import BAD_INPUT, NO_SUCCESS, SUCCESS, Progress, print_json
from ccpa_ros.files.text import plain
from ccpa_ros.model.robot import check_name


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    add = parser.add_argument
    add("robot", metavar="ROBOT", help="its name in the scenario")
    add("x", metavar="X", type=fleet.coordinate, help="in m, in the shared frame")
    add("y", metavar="Y", type=fleet.coordinate, help="likewise")
    add("z", metavar="Z", type=fleet.coordinate, nargs="?", help="default: its present height")
    add("--timeout", type=fleet.seconds, metavar="SECONDS", help="cancel the goal after this long")
    fleet.add_fleet_arguments(parser)


def run(args: argparse.Namespace) -> int:
    """Succeed if the robot reaches the goal."""
    robot = check_name(args.robot.strip("/"))
    point = [value for value in (args.x, args.y, args.z) if value is not None]
    with fleet.join_ros("send") as node, Progress() as progress:
        from ccpa_ros.nodes.operating.errand import send_goal

        end = send_goal(node, robot, point, args.wait, args.timeout, lambda s: progress(plain(s)))
    where = f"({', '.join(f'{value:g}' for value in point)})"
    if args.json:
        print_json({"success": end.result == "reached", "robot": robot, **end._asdict()})
    elif end.result == "reached":
        print(f"{robot} reached {where}")
    else:
        print(f"{robot} did not reach {where}: {end.result}: {plain(end.reason)}".rstrip(": "))
    return {"reached": SUCCESS, "invalid": BAD_INPUT}.get(end.result, NO_SUCCESS)

"""`ccpa measure`: drive one robot through a test pattern, and record the log for `ccpa fit`."""

from __future__ import annotations

import argparse
import os
import shlex
import sys
from dataclasses import asdict
from pathlib import Path

from ccpa_ros.cli import options
from ccpa_ros.cli.console import BAD_INPUT, NO_SUCCESS, SUCCESS, print_json
from ccpa_ros.cli.fleet import require_ros
from ccpa_ros.connection import names
from ccpa_ros.connection.params_file import read_connection
from ccpa_ros.errors import CcpaError, InvalidValue
from ccpa_ros.files.bag import DEFAULT_GAIN
from ccpa_ros.files.text import plain
from ccpa_ros.launching import environment
from ccpa_ros.launching.program import Program
from ccpa_ros.launching.supervisor import supervise
from ccpa_ros.measuring.brief import Brief
from ccpa_ros.model.robot import check_name

_GRACE = 300.0
"""Seconds that the process gets after Ctrl-C. It gives up by itself, but a landing can be slow."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    add, positive = parser.add_argument, options.positive_number
    add("robot", metavar="ROBOT", help="its name, which is its namespace")
    add("--params-file", metavar="YAML", required=True, help="as for the robot's planner")
    add(
        "--area",
        type=positive,
        nargs="+",
        metavar="M",
        required=True,
        help="the sides X Y, or for a drone X Y Z, of a free box that is centred on the robot",
    )
    add("--max-speed", type=positive, metavar="M/S", required=True, help="of the pattern")
    add("--max-acceleration", type=positive, metavar="M/S2", required=True, help="of the pattern")
    add(
        "--gain",
        type=positive,
        metavar="K",
        help=f"for a robot that takes velocities: the planner's gain ({DEFAULT_GAIN:g})",
    )
    add("--duration", type=positive, default=Brief.duration, metavar="SECONDS", help="(120)")
    add("-o", "--output", metavar="LOG", help="write the log here, as CSV (ROBOT.csv)")
    options.add_json_argument(parser)


def run(args: argparse.Namespace) -> int:
    """Succeed if the whole pattern was driven, and the robot is at rest again."""
    name, output = check_name(args.robot), args.output or f"{args.robot}.csv"
    command = read_connection(args.params_file, name).command
    if args.gain is not None and not command.is_velocity:
        raise InvalidValue("--gain", f"is for a robot that takes velocities, not {command.type}s")
    limits = args.max_speed, args.max_acceleration, args.gain or DEFAULT_GAIN
    try:
        brief = Brief(tuple(args.area), *limits, args.duration)
        brief.drive_for(command, name)
        brief.pattern_for(command)
    except InvalidValue as error:
        key = error.key if "." in error.key else f"--{error.key.replace('_', '-')}"
        raise InvalidValue(key, error.problem) from None
    options.check_output(output, args.params_file)
    require_ros("measure")

    given = {f"measure.{key}": value for key, value in asdict(brief).items()}
    program = Program(
        "measure",
        [sys.executable, "-m", "ccpa_ros.launching.start", "measure"],
        {"RCUTILS_CONSOLE_OUTPUT_FORMAT": "[{severity}] {message}"} | environment.for_nodes(),
        namespace=f"{names.namespace()}/{name}",
        parameter_file=os.path.abspath(args.params_file),
        parameters={"output": os.path.abspath(output), **given},
    )
    ending = supervise([program], Path.cwd(), grace=_GRACE)
    if ending.process is not None and ending.status == BAD_INPUT:
        raise CcpaError("the parameters were refused; the message is above")
    succeeded = ending.status == SUCCESS
    if args.json:
        print_json({"success": succeeded, "log": output})
    elif succeeded:
        order = "" if command.is_velocity else " --order 2"
        print(f"now run: ccpa fit {plain(shlex.quote(output))}{order}")
    if ending.process is None and ending.status:
        return ending.status
    return SUCCESS if succeeded else NO_SUCCESS

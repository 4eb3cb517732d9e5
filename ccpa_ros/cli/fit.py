"""`ccpa fit`: a robot's gain and noise, from a log of it following setpoints."""

from __future__ import annotations

import argparse

import numpy as np

from ccpa_ros.cli import options
from ccpa_ros.cli.console import NO_SUCCESS, SUCCESS, print_json, tell, warn
from ccpa_ros.errors import InvalidValue
from ccpa_ros.files.bag import is_bag, load_bag
from ccpa_ros.files.log import Log, load_log
from ccpa_ros.fitting.fit import Fit, fit


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.add_argument(
        "log",
        metavar="LOG",
        help="a CSV file with the columns t, setpoint_x, setpoint_y, x, y (z optional), "
        "or a ROS 2 bag",
    )
    parser.add_argument(
        "--order",
        type=int,
        choices=(1, 2),
        default=1,
        help="of the plant (1); 2 also estimates damping, for a robot that overshoots",
    )
    bag = parser.add_argument_group("for a bag with several candidates")
    bag.add_argument("--robot", metavar="NAME", help="look only at the topics under /NAME")
    bag.add_argument("--setpoint-topic", metavar="TOPIC", help="PoseStamped")
    bag.add_argument("--state-topic", metavar="TOPIC", help="Odometry or PoseStamped")
    options.add_json_argument(parser)


def run(args: argparse.Namespace) -> int:
    """Succeed if the log supports the estimate and the model explains the log."""
    log = _load(args)
    result = fit(log, args.order)
    for note in (*log.notes, *result.notes):
        tell(f"note: {note}")
    for problem in result.problems:
        warn(problem)
    if args.json:
        print_json(
            {**result.keys, "sensor_noise": result.sensor_noise, "problems": result.problems}
        )
    elif result.keys:
        _print_yaml(log, result)
    return NO_SUCCESS if result.problems else SUCCESS


def _load(args: argparse.Namespace) -> Log:
    if is_bag(args.log):
        return load_bag(args.log, args.robot, args.setpoint_topic, args.state_topic)
    log = load_log(args.log)
    for flag in ("robot", "setpoint_topic", "state_topic"):
        if vars(args)[flag] is not None:
            raise InvalidValue(f"--{flag.replace('_', '-')}", "applies only to a ROS 2 bag")
    return log


def _print_yaml(log: Log, result: Fit) -> None:
    seconds = log.times[-1] - log.times[0]
    print(f"# From {len(log.times)} samples over {seconds:.0f} s, rounded towards caution.")
    if result.problems:
        print("# Do not rely on these values: see the warnings.")
    for key, value in result.keys.items():
        # Never with an exponent: some YAML readers take 1e-05 for a word.
        digits = [np.format_float_positional(each, trim="0") for each in np.atleast_1d(value)]
        print(f"{key}: [{', '.join(digits)}]" if isinstance(value, list) else f"{key}: {digits[0]}")

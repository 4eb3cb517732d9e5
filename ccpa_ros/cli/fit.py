"""`ccpa fit`: a robot's scenario keys, from a log of it following setpoints."""

from __future__ import annotations

import argparse
import math

import numpy as np

from ccpa_ros.cli import options
from ccpa_ros.cli.console import NO_SUCCESS, SUCCESS, print_json, tell, warn
from ccpa_ros.connection.params_file import read_connection
from ccpa_ros.errors import InvalidValue
from ccpa_ros.files.bag import DEFAULT_GAIN, is_bag, load_bag
from ccpa_ros.files.log import GAIN_COLUMN, Log, load_log
from ccpa_ros.fitting.fit import Fit, fit

_BAG_FLAGS = ("robot", "setpoint_topic", "state_topic", "params_file")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    add, positive = parser.add_argument, options.positive_number
    add(
        "log",
        metavar="LOG",
        help="a CSV file with the columns t, setpoint_x, setpoint_y, x, y (z optional), "
        "or a ROS 2 bag",
    )
    add(
        "--order",
        type=int,
        choices=(1, 2),
        default=1,
        help="of the plant (1); 2 also estimates damping, for a robot that overshoots",
    )
    for flag, unit in (("--max-speed", "M/S"), ("--max-acceleration", "M/S2")):
        add(flag, type=positive, default=math.inf, metavar=unit, help="fit for no more than this")
    add(
        "--gain",
        type=positive,
        metavar="K",
        help=f"for a robot that takes velocities: the planner's gain ({DEFAULT_GAIN:g} for a bag)",
    )
    add("--planar", action="store_true", help="leave out z, for a scenario in the plane")
    add("--since", type=options.number, default=0.0, metavar="SECONDS", help="skip the start")
    add("--until", type=positive, default=math.inf, metavar="SECONDS", help="skip the end")
    bag = parser.add_argument_group("for a bag")
    bag.add_argument("--robot", metavar="NAME", help="look only at the topics under /NAME")
    bag.add_argument("--setpoint-topic", metavar="TOPIC", help="of setpoints or velocities")
    bag.add_argument("--state-topic", metavar="TOPIC", help="Odometry or PoseStamped")
    bag.add_argument(
        "--params-file", metavar="YAML", help="the planner's, for its topics and look_ahead"
    )
    options.add_json_argument(parser)


def run(args: argparse.Namespace) -> int:
    """Succeed if the log supports the keys."""
    log = _chosen_part(_from_bag(args) if is_bag(args.log) else _from_csv(args), args)
    result = fit(log, args.order, args.max_speed, args.max_acceleration)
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


def _from_bag(args: argparse.Namespace) -> Log:
    commands, state, look_ahead = args.setpoint_topic, args.state_topic, None
    if args.params_file is not None:
        connection = read_connection(args.params_file, (args.robot or "robot").strip("/"))
        look_ahead = connection.command.offset
        if args.robot is not None:
            commands = commands or connection.command.topic_of(args.robot.strip("/"))
            state = state or connection.state.topic_of(args.robot.strip("/"))
    log = load_bag(args.log, args.robot, commands, state, args.gain, look_ahead)
    if args.gain is not None and log.gain is None:
        raise InvalidValue("--gain", "is for a robot that takes velocities; this bag has setpoints")
    return log


def _from_csv(args: argparse.Namespace) -> Log:
    log = load_log(args.log)
    for flag in _BAG_FLAGS:
        if vars(args)[flag] is not None:
            raise InvalidValue(f"--{flag.replace('_', '-')}", "applies only to a ROS 2 bag")
    if args.gain is None:
        return log
    if log.gain not in (None, args.gain):
        problem = f"the log's {GAIN_COLUMN} is {log.gain:g}; measure again to use another gain"
        raise InvalidValue("--gain", problem)
    return log._replace(gain=args.gain)


def _chosen_part(log: Log, args: argparse.Namespace) -> Log:
    kept, axes = (args.since <= log.times) & (log.times <= args.until), 2 if args.planar else 3
    if not kept.any():
        raise InvalidValue("--since", f"leaves nothing of a log of {log.times[-1]:.1f} s")
    return log.part(kept, axes)


def _print_yaml(log: Log, result: Fit) -> None:
    seconds = log.times[-1] - log.times[0]
    print(f"# From {len(log.times)} samples over {seconds:.0f} s, rounded towards caution.")
    if result.problems:
        print("# Do not rely on these values: see the warnings.")
    for key, value in result.keys.items():
        # Never with an exponent: some YAML readers take 1e-05 for a word.
        digits = [np.format_float_positional(each, trim="0") for each in np.atleast_1d(value)]
        print(f"{key}: [{', '.join(digits)}]" if isinstance(value, list) else f"{key}: {digits[0]}")

"""What the commands that need ROS share. It imports little, because `ccpa stop` must be quick."""

from __future__ import annotations

import argparse
import importlib.util
import math
import platform
import sys
from typing import Any

from ccpa_ros.cli.console import NO_SUCCESS, SUCCESS, Progress, counted, print_json, warn
from ccpa_ros.connection import names
from ccpa_ros.errors import CcpaError
from ccpa_ros.launching import environment


def require_ros(command: str) -> None:
    """Say what is missing, if ``command`` cannot have ROS."""
    if importlib.util.find_spec("rclpy") is None:
        raise CcpaError(
            f"ccpa {command} needs ROS 2, and rclpy is not installed. pip brings it only on Linux "
            f"x86_64 with Python 3.10 to 3.13 (this is {sys.platform} {platform.machine()}, Python "
            f"{platform.python_version()}). Elsewhere, source ROS 2 Humble or later and build "
            "ccpa_ros with colcon. ccpa plan, check, simulate, plot and fit need no ROS."
        )
    if importlib.util.find_spec("ccpa_ros.msg") is None:
        raise CcpaError(
            f"ccpa {command} needs the ROS interfaces of ccpa_ros, which were not built. Build the "
            "package with colcon, or install it again with pip."
        )
    names.check_namespace(names.VARIABLE, names.namespace())


def join_ros(command: str) -> Any:
    """A context manager for a node of this process, which may restart to find ROS's libraries."""
    require_ros(command)
    environment.enter()
    from ccpa_ros.nodes.operating.survey import operator_node

    return operator_node()


def coordinate(text: str) -> float:
    """An argparse type: a finite number."""
    try:
        if math.isfinite(value := float(text)):
            return value
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"must be a finite number such as 2.5, not {text[:80]!a}")


def seconds(text: str) -> float:
    """An argparse type: a finite number above zero."""
    if (value := coordinate(text)) <= 0:
        raise argparse.ArgumentTypeError(f"must be above zero, not {text}")
    return value


def add_fleet_arguments(parser: argparse.ArgumentParser) -> None:
    """Add ``--wait`` and ``--json``."""
    parser.add_argument(
        "--wait",
        type=seconds,
        default=10.0,
        metavar="SECONDS",
        help="how long to look for the fleet (default 10)",
    )
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def add_order_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the arguments of ``stop`` and ``resume``."""
    add_fleet_arguments(parser)
    parser.add_argument(
        "--timeout",
        type=seconds,
        default=30.0,
        metavar="SECONDS",
        help="how long the order may take to have its effect (default 30)",
    )


def order(args: argparse.Namespace, stop: bool) -> int:
    """Stop or resume the fleet; succeed once every robot that can be heard has obeyed."""
    with join_ros("stop" if stop else "resume") as node, Progress() as progress:
        from ccpa_ros.nodes.operating.orders import give_order

        effect = give_order(node, stop, args.wait, args.timeout, progress)
    success, done = bool(effect.obeyed) and not effect.pending, "stopped" if stop else "resumed"
    if effect.unheard:
        warn(f"no word from {', '.join(effect.unheard)}, which may not have {done}")
    if args.json:
        print_json({"success": success, **effect._asdict()})
    elif success:
        print(f"{counted(len(effect.obeyed), 'robot')} {done}")
    else:
        print(f"not {done} after {args.timeout:g} s: {', '.join(effect.pending or effect.unheard)}")
    return SUCCESS if success else NO_SUCCESS

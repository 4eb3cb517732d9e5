"""The full ROS names of a fleet's topics, services and actions.

They do not follow a node's own namespace, because each robot's node has another. The environment
variable CCPA_NAMESPACE moves the whole fleet.
"""

import os
import re

from ccpa_ros.errors import InvalidValue

VARIABLE = "CCPA_NAMESPACE"

_NAMESPACE = re.compile(r"(?!.*__)(/[A-Za-z_][A-Za-z0-9_]*)*")


def namespace() -> str:
    """The fleet's: empty, or such as ``/site``."""
    return absolute(os.environ.get(VARIABLE, ""))


def absolute(given: str) -> str:
    """A namespace with a slash in front and none behind; empty for the root."""
    return f"/{given.strip('/')}".rstrip("/")


def check_namespace(key: str, given: str) -> str:
    """``given`` made absolute, if ROS can use it."""
    if not _NAMESPACE.fullmatch(absolute(given)):
        raise InvalidValue(key, f"ROS cannot use {given[:80]!a} as a namespace; try one like /site")
    return absolute(given)


def of_fleet(name: str) -> str:
    """Such as ``/ccpa/plans``."""
    return f"{namespace()}/ccpa/{name}"


def of_robot(robot: str, name: str) -> str:
    """Such as ``/red/odom``."""
    return f"{namespace()}/{robot}/{name}"

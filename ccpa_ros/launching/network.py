"""Keeps a simulated fleet away from real robots, and from other simulations."""

import os
import socket
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from ccpa_ros.errors import CcpaError

# Higher domains use ports that Linux hands out to other programs; 0 is everyone's default.
_DOMAINS = range(1, 102)
# Each of these can send discovery off the host whatever the discovery range says.
_WAYS_OUT = (
    "CYCLONEDDS_URI",
    "FASTDDS_DEFAULT_PROFILES_FILE",
    "FASTRTPS_DEFAULT_PROFILES_FILE",
    "ROS2_EASY_MODE",
    "ROS_DISCOVERY_SERVER",
    "ROS_STATIC_PEERS",
)
# These obey the variables that we set. rmw_zenoh_cpp ignores them, and its router is open to all.
_CONFINABLE = ("rmw_fastrtps_cpp", "rmw_cyclonedds_cpp", "rmw_fastrtps_dynamic_cpp")


def on_localhost(variables: Mapping[str, str]) -> dict[str, str]:
    """`variables`, changed so that ROS stays on this machine; an error where it might not."""
    result = {name: value for name, value in variables.items() if name not in _WAYS_OUT}
    if middleware := _middleware(variables):
        if middleware not in _CONFINABLE:
            raise CcpaError(
                f"a simulated run must stay on this machine, which cannot be ensured under "
                f"{middleware[:80]!a}. Set RMW_IMPLEMENTATION={_CONFINABLE[0]}; or, if no real "
                "robot can be reached, allow the network with --network or network:=true"
            )
        result["RMW_IMPLEMENTATION"] = middleware
    result["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    if "ROS_LOCALHOST_ONLY" in result or result.get("ROS_DISTRO") == "humble":
        result["ROS_LOCALHOST_ONLY"] = "1"
    return result


def _middleware(variables: Mapping[str, str]) -> str:
    """The one that is asked for, or else the best that is installed; empty if none is found."""
    installed = [
        entry.name
        for prefix in filter(None, variables.get("AMENT_PREFIX_PATH", "").split(os.pathsep))
        for entry in Path(prefix).glob("share/ament_index/resource_index/rmw_typesupport/*")
        if entry.name != "rmw_implementation"
    ]
    best = [name for name in _CONFINABLE if name in installed] or installed or [""]
    return variables.get("RMW_IMPLEMENTATION") or best[0]


def _bound(port: int) -> socket.socket | None:
    endpoint = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    try:
        endpoint.bind(("127.0.0.1", port))
    except OSError:
        endpoint.close()
        return None
    return endpoint


@contextmanager
def private_domain() -> Iterator[int]:
    """A DDS domain that nothing on this machine uses, reserved until the block ends."""
    for offset in range(len(_DOMAINS)):
        domain = _DOMAINS[(os.getpid() + offset) % len(_DOMAINS)]
        base = 7400 + 250 * domain
        # DDS leaves base + 5 unused, so holding it is a lock that ends with this process.
        if (lock := _bound(base + 5)) is None:
            continue
        with lock:
            if (first_participant := _bound(base + 10)) is not None:
                first_participant.close()
                yield domain
                return
    raise OSError("every DDS domain on this machine is in use: set ROS_DOMAIN_ID")

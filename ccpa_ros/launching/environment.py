"""Keeps the ROS wheels and a sourced ROS installation apart: their libraries do not mix.

setup.py loads this file by path, so it imports only the standard library.
"""

import os
import sys
from collections.abc import Mapping
from pathlib import Path

_SEARCH_PATHS = ("CMAKE_PREFIX_PATH", "LD_LIBRARY_PATH", "PYTHONPATH")


def _entries(variables: Mapping[str, str], name: str) -> list[Path]:
    return [Path(entry) for entry in variables.get(name, "").split(os.pathsep) if entry]


def _join(paths: list[Path]) -> str:
    return os.pathsep.join(dict.fromkeys(map(str, paths)))


def sourced_prefixes(variables: Mapping[str, str], own: Path) -> list[Path]:
    """The sourced ROS installation and the workspaces built on it; none if only `own` has ROS."""
    others = [p for p in _entries(variables, "AMENT_PREFIX_PATH") if p.resolve() != own.resolve()]
    return others if any((prefix / "share" / "rclpy").is_dir() for prefix in others) else []


def wheel_prefix() -> Path | None:
    """The prefix of the ROS wheels that are installed for this interpreter, if any are."""
    on_python_path = _entries(os.environ, "PYTHONPATH")
    # A sourced ROS arrives through PYTHONPATH, so the interpreter's own folders come first.
    for folder in sorted(map(Path, sys.path), key=on_python_path.__contains__):
        if any(folder.glob("ros_*rclpy-*.dist-info")):
            return folder.resolve().parents[2]
    return None


def for_wheels(variables: Mapping[str, str], prefix: Path) -> dict[str, str]:
    """`variables` for a process that uses the ROS wheels under `prefix`, and no other ROS."""
    foreign = sourced_prefixes(variables, prefix)

    def kept(name: str) -> list[Path]:
        return [
            entry
            for entry in _entries(variables, name)
            if not any(entry.is_relative_to(other) for other in foreign)
        ]

    result = dict(variables)
    result.update({name: _join(kept(name)) for name in _SEARCH_PATHS if name in variables})
    result["AMENT_PREFIX_PATH"] = _join([prefix, *kept("AMENT_PREFIX_PATH")])
    bundled = sorted(prefix.glob("lib/python*/*-packages/ros_*.libs"))
    result["LD_LIBRARY_PATH"] = _join([prefix / "lib", *bundled, *kept("LD_LIBRARY_PATH")])
    # Stops the Kilted wheels from starting Python a second time to set the same path.
    result["_ROS_WHEELS_BOOTSTRAP_COMPLETE"] = "1"
    if foreign:
        # The wheels hold Fast DDS only.
        result.pop("RMW_IMPLEMENTATION", None)
    return result


def without_wheels(variables: Mapping[str, str]) -> dict[str, str]:
    """`variables` for a program of the sourced ROS, less what the wheels added at start-up."""
    result = dict(variables)
    if (prefix := wheel_prefix()) is not None:
        libraries = _entries(variables, "LD_LIBRARY_PATH")
        own = [entry for entry in libraries if entry.resolve().is_relative_to(prefix)]
        result["LD_LIBRARY_PATH"] = _join([entry for entry in libraries if entry not in own])
    return result


def _with_own_interfaces(variables: Mapping[str, str]) -> dict[str, str]:
    """pip puts the generated libraries where a sourced ROS does not look."""
    libraries = _entries(variables, "LD_LIBRARY_PATH")
    # The last serves an editable install.
    for folder in (*Path(__file__).parents, Path(sys.prefix) / "lib"):
        if (folder / "libccpa_ros__rosidl_generator_c.so").exists():
            return {**variables, "LD_LIBRARY_PATH": _join([*libraries, folder])}
    return dict(variables)


def for_nodes() -> dict[str, str]:
    """This process's environment, made fit for a process that imports rclpy."""
    prefix = wheel_prefix()
    if prefix is None:
        variables = _with_own_interfaces(os.environ)
    elif any(map(Path(__file__).is_relative_to, sourced_prefixes(os.environ, prefix))):
        # This copy of the package was built by colcon against the sourced ROS.
        variables = without_wheels(os.environ)
    else:
        variables = for_wheels(os.environ, prefix)
    # The matrices are tiny, and a BLAS thread pool in each of many processes only spins.
    return {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", **variables}


def enter() -> None:
    """Restarts this process under `for_nodes()` if need be: the loader reads its path only once."""
    variables = for_nodes()
    if any(variables.get(name) != os.environ.get(name) for name in _SEARCH_PATHS):
        os.execve(sys.executable, [sys.executable, *sys.orig_argv[1:]], variables)
    os.environ.update(variables)

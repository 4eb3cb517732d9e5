"""Hands the processes of a run to ROS's `launch`. Everything else about them is in `launching`."""

from __future__ import annotations

import atexit
import shutil
import tempfile
from pathlib import Path
from typing import Any

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction, Shutdown
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from ccpa_ros.launching.launch_files import ARGUMENTS, interpret
from ccpa_ros.launching.processes import prepare
from ccpa_ros.launching.program import GRACE, Program


def describe(launch_file: str) -> LaunchDescription:
    """The description of the launch file of that name, such as "exp3"."""

    def start(context: Any) -> list[Node]:
        given = context.launch_configurations
        scenario, options = interpret(launch_file, given, given.get("ros_namespace") or "")
        folder = tempfile.mkdtemp(prefix="ccpa-")
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
        return [_action(program, folder) for program in prepare(scenario, options, Path(folder))]

    arguments = [
        DeclareLaunchArgument(name, default_value=default, description=description)
        for name, (default, description) in ARGUMENTS[launch_file].items()
    ]
    return LaunchDescription([*arguments, OpaqueFunction(function=start)])


def _action(program: Program, folder: str) -> Node:
    """A `Node`, because remappings and parameters that an including file sets reach no other."""

    def on_exit(event: Any, context: Any) -> Shutdown | None:
        if context.is_shutdown or not program.ends_run(event.returncode):
            return None
        return Shutdown(reason=f"{program.name} exited")

    # Typed, or `launch` would read a robot that is called "on" or "no" as a flag.
    values = {
        key: ParameterValue(value, value_type=list[str]) if isinstance(value, list) else value
        for key, value in program.parameters.items()
    }
    return Node(
        executable=program.arguments[0],
        arguments=program.arguments[1:],
        exec_name=program.name,
        namespace=program.namespace or "/",
        parameters=list(filter(None, [program.parameter_file, values])),
        cwd=folder,
        env=program.environment,
        output="screen",
        sigterm_timeout=str(GRACE),
        on_exit=on_exit,
    )

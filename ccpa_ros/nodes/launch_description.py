"""Hands the processes of a run to ROS's `launch`. Everything else about them is in `launching`."""

from __future__ import annotations

import atexit
import shutil
import tempfile
from pathlib import Path
from typing import Any

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, ExecuteProcess, OpaqueFunction, Shutdown

from ccpa_ros.launching.launch_files import ARGUMENTS, interpret
from ccpa_ros.launching.processes import GRACE, Process, prepare


def describe(launch_file: str) -> LaunchDescription:
    """The description of the launch file of that name, such as "exp3"."""

    def start(context: Any) -> list[ExecuteProcess]:
        scenario, options = interpret(launch_file, context.launch_configurations)
        folder = tempfile.mkdtemp(prefix="ccpa-")
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
        return [_action(process, folder) for process in prepare(scenario, options, Path(folder))]

    arguments = [
        DeclareLaunchArgument(name, default_value=default, description=description)
        for name, (default, description) in ARGUMENTS[launch_file].items()
    ]
    return LaunchDescription([*arguments, OpaqueFunction(function=start)])


def _action(process: Process, folder: str) -> ExecuteProcess:
    def on_exit(event: Any, context: Any) -> Shutdown | None:
        if context.is_shutdown or not process.ends_run(event.returncode):
            return None
        return Shutdown(reason=f"{process.name} exited")

    return ExecuteProcess(
        cmd=process.command,
        name=process.name,
        cwd=folder,
        env=process.environment,
        output="screen",
        sigterm_timeout=str(GRACE),
        on_exit=on_exit,
    )

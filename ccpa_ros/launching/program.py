"""One process of a run, as both our supervisor and ROS's `launch` can start it."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

GRACE = 45.0
"""Seconds in which a process must exit. A planner first brakes its robot, or lands its drone."""


@dataclass(frozen=True)
class Program:
    """A process to start.

    Attributes:
        arguments: The executable and its arguments, without those for ROS.
        essential: Whether any exit of it ends the run.
        namespace: Of its node; empty for the root.
        parameters: They take the place of those in ``parameter_file``.
        ends_last: Whether it keeps running until the others have exited.
    """

    name: str
    arguments: list[str]
    environment: dict[str, str]
    essential: bool = True
    namespace: str = ""
    parameter_file: str | None = None
    parameters: Mapping[str, Any] = field(default_factory=dict)
    ends_last: bool = False

    @property
    def command(self) -> list[str]:
        """The whole command line."""
        for_ros = ["-r", f"__ns:={self.namespace}"] if self.namespace else []
        if self.parameter_file is not None:
            for_ros += ["--params-file", self.parameter_file]
        for key, value in self.parameters.items():
            for_ros += ["-p", f"{key}:={json.dumps(value, ensure_ascii=False)}"]
        return [*self.arguments, "--ros-args", *for_ros] if for_ros else self.arguments

    def ends_run(self, status: int) -> bool:
        """Whether its exit ends the run. Status 2 is bad input, which the user must mend."""
        return self.essential or status == 2

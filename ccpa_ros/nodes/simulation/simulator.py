"""The `simulator` node: integrates each robot from the commands it receives. It reads no plan."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rcl_interfaces.msg import SetParametersResult
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.time import Time
from rosgraph_msgs.msg import Clock as ClockMessage

from ccpa_ros.errors import InvalidValue
from ccpa_ros.files.scenario import load_scenario
from ccpa_ros.flight.column import without_floor
from ccpa_ros.model.values import at_least_zero
from ccpa_ros.nodes.common import graph, runtime
from ccpa_ros.nodes.common.parameters import declare
from ccpa_ros.nodes.simulation.simulated_robot import SimulatedRobot
from ccpa_ros.simulation.lockstep import Lockstep
from ccpa_ros.simulation.physics import Fleet
from ccpa_ros.simulation.referee import SIMULATOR_STATUS, Referee

_LONGEST_STEP = 0.005
"""In s. The referee joins steps by straight lines, which a fast robot's path soon leaves."""
_REPORT_PERIOD = 200_000_000
"""In ns."""


@contextmanager
def _about(robot: str) -> Iterator[None]:
    """Gives a refused value its parameter's full name."""
    try:
        yield
    except InvalidValue as error:
        key = error.key.removeprefix(f"{robot}.")
        raise InvalidValue(f"{robot}.{key}", error.problem) from None


class Simulator(Node):
    """Each tick moves the fleet by one period, then publishes the clock and the odometry."""

    def __init__(self) -> None:
        super().__init__("simulator")
        scenario = load_scenario(declare(self, "scenario", "", "The scenario file, or its name."))
        seed = declare(self, "seed", -1, "Seed of the noise; -1 for the scenario's.")
        rate = self._between("rate", 50.0, 1.0, 1000.0, "Ticks per simulated second.")
        speed = self._between("real_time_factor", 1.0, 0.001, 1000.0, "At most this x real time.")
        self._owns_clock = declare(
            self, "publish_clock", True, "Publish /clock. If false, stamps are wall time."
        )
        # Well below the pause after which a planner takes the clock to have stopped.
        self._max_wait = at_least_zero(
            "max_wait",
            declare(self, "max_wait", 0.3, "Wall seconds that a tick waits for a late command."),
        )
        if not self._owns_clock and speed != 1:
            raise InvalidValue("real_time_factor", "must be 1 unless publish_clock is true")
        frame_id = declare(self, "frame_id", graph.FRAME, "The shared frame.")

        flies = declare(self, "flight.enabled", False, "The robots start on the ground, and land.")
        ground = declare(self, "flight.ground", 0.0, "The z of a drone that stands there, in m.")

        self._robots = {}
        for name in scenario.names:
            with _about(name):
                self._robots[name] = SimulatedRobot(self, name, frame_id)
        self._dimension, self._period = scenario.dimension, round(1e9 / rate)
        self._steps = math.ceil(1 / rate / _LONGEST_STEP - 1e-9)
        self._fleet = Fleet(
            scenario,
            self._period / 1e9 / self._steps,
            np.random.default_rng(scenario.seed if seed < 0 else seed),
            {name: robot.hardware for name, robot in self._robots.items()},
            ground if flies else None,
        )
        for index, robot in enumerate(self._robots.values()):
            with _about(robot.name):
                robot.connect(self._fleet, index, self._heard)

        if flies and scenario.dimension == 3:
            scenario = replace(scenario, world=without_floor(scenario.world))
        self._referee, self._lockstep = Referee(scenario), Lockstep()
        self._arrived = self._referee.arrived(self._fleet.positions[:, : self._dimension])
        self._announced = set(self._arrived)
        self._now = 0 if self._owns_clock else time.time_ns()
        self._reported = -math.inf
        self._due_since: float | None = None
        self._clock_out = self._owns_clock and self.create_publisher(ClockMessage, "/clock", 10)
        self._diagnostics = self.create_publisher(
            DiagnosticArray, graph.DIAGNOSTICS, graph.RELIABLE
        )
        self.add_on_set_parameters_callback(self._inject)
        steady = Clock(clock_type=ClockType.STEADY_TIME)
        self.create_timer(1 / rate / speed, self._on_timer, clock=steady)

    def _between(self, name: str, default: float, low: float, high: float, text: str) -> float:
        value = declare(self, name, default, text)
        if not low <= value <= high:
            raise InvalidValue(name, f"must be from {low:g} to {high:g}, not {value}")
        return value

    def _inject(self, parameters: list[Any]) -> SetParametersResult:
        actions = []
        for parameter in parameters:
            name, _, key = parameter.name.partition(".")
            if name in self._robots and key in ("speed_factor", "push", "odometry"):
                try:
                    actions.append(self._robots[name].fault(key, parameter.value))
                except InvalidValue as error:
                    return SetParametersResult(successful=False, reason=f"{name}.{error}")
        for action in actions:
            action()
        return SetParametersResult(successful=True)

    def _heard(self, robot: str, stamp: int | None) -> None:
        if not (self._owns_clock and self._max_wait):
            return
        self._lockstep.heard(robot, self._now if stamp is None else stamp, self._now)
        if self._due_since is not None and not self._lockstep.owing(self._now):
            self._tick()

    def _on_timer(self) -> None:
        if not self._owns_clock:
            # Wall time does not wait, so ticks that the CPU missed are made up for.
            self._now = max(self._now, time.time_ns() - 1_000_000_000)
            while self._now + 3 * self._period // 2 < time.time_ns():
                self._advance()
            self._tick()
            return
        if self._due_since is None:
            self._due_since = time.monotonic()
        overdue = time.monotonic() - self._due_since > self._max_wait
        if overdue or not self._lockstep.owing(self._now):
            self._tick()

    def _tick(self) -> None:
        self._due_since = None
        self._lockstep.go_on(self._now)
        self._advance()
        stamp, fleet = Time(nanoseconds=self._now).to_msg(), self._fleet
        states = np.column_stack([fleet.axles, fleet.yaws, fleet.velocities, fleet.yaw_rates])
        # Odometry first, so that a controller that acts on the clock has the state of that time.
        for robot, state in zip(self._robots.values(), states.tolist(), strict=True):
            robot.publish(stamp, state)
        if self._owns_clock:
            self._clock_out.publish(ClockMessage(clock=stamp))
        if self._now >= self._reported + _REPORT_PERIOD:
            self._report(stamp)

    def _advance(self) -> None:
        path = [self._fleet.positions]
        for _ in range(self._steps):
            self._fleet.step()
            path.append(self._fleet.positions)
            for robot in self._fleet.crashed:
                self.get_logger().error(str(self._referee.note_crash(robot, self._now / 1e9)))
        positions = np.array(path)[..., : self._dimension]
        since, self._now = self._now, self._now + self._period
        for collision in self._referee.watch(positions, since / 1e9, self._now / 1e9):
            self.get_logger().error(str(collision))
        self._arrived = self._referee.arrived(positions[-1])
        for name in sorted(set(self._arrived) - self._announced):
            self._announced.add(name)
            self.get_logger().info(f"{name} arrived at t = {self._now / 1e9:.2f} s")

    def _report(self, stamp: Any) -> None:
        self._reported, referee = self._now, self._referee
        facts = {
            "collisions": referee.collisions,
            "min_clearance": referee.min_clearance,
            "arrived": " ".join(self._arrived),
        }
        status = DiagnosticStatus(
            level=DiagnosticStatus.ERROR if referee.collisions else DiagnosticStatus.OK,
            name=SIMULATOR_STATUS,
            message=str(referee.first_collision or "no collision"),
            values=[KeyValue(key=key, value=str(value)) for key, value in facts.items()],
        )
        message = DiagnosticArray(status=[status])
        message.header.stamp = stamp
        self._diagnostics.publish(message)


def main() -> int:
    """The `simulator` executable."""

    def build(executor: Any) -> None:
        executor.add_node(Simulator())

    return runtime.run(build)

"""Spots connections that would put a 3-D fleet's heights where the certificate does not expect."""

from __future__ import annotations

from ccpa_ros.flight.options import FlightOptions
from ccpa_ros.model.robot import Robot
from ccpa_ros.model.world import World

_SAME_HEIGHT = 0.1
"""In m."""


def height_warnings(robot: Robot, world: World, origin: float, options: FlightOptions) -> list[str]:
    """``origin`` is the height in m of the robot's own frame in the shared one."""
    if robot.plant.dimension < 3:
        return []
    warnings, start = [], float(robot.start[2])
    if abs(origin - start) < _SAME_HEIGHT < start - options.ground:
        cure = "make frame.position's z the ground's" if options.enabled else "set flight.enabled"
        warnings.append(
            f"{robot.name}'s own z = 0 is put at the height of its start, {start:g} m. A drone "
            f"that was switched on on the ground would fly {start - options.ground:g} m below its "
            f"certified plan, unnoticed: {cure}, or give the ground's height as flight.ground"
        )
    floor = None if world.bounds is None else world.bounds.min[2]
    if options.enabled and (floor is None or floor < options.ground - _SAME_HEIGHT):
        warnings.append(
            f"nothing keeps plans above the ground: give the scenario bounds whose min has "
            f"z = {options.ground:g} or more"
        )
    return warnings

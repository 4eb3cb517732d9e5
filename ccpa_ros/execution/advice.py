"""What a user should hear at start-up about how well a robot is protected."""

from __future__ import annotations

import math

from ccpa_ros.execution.braking import ASSUMED_SPEED, longest_overrun, longest_stop
from ccpa_ros.execution.localization import DERIVED_SIGMAS, LOST_SIGMAS
from ccpa_ros.execution.settings import TrackingSettings
from ccpa_ros.execution.tracking import STRIKES
from ccpa_ros.execution.watch import Watch
from ccpa_ros.model.robot import Robot
from ccpa_ros.model.scenario import Scenario

_ALARM_TIME = STRIKES * 0.1
"""Seconds from leaving the watched tube to the alarm, with odometry at 10 Hz."""

_NETWORK = 0.1
"""Seconds of delay and clock skew on a good network."""


def needed_slack(robot: Robot, settings: TrackingSettings, silence_timeout: float) -> float:
    """The least `timing_slack` in s within which a fault is noticed and the robot has stopped."""
    stall = settings.tracking_lag + _ALARM_TIME
    noticing = max(silence_timeout, settings.odometry_timeout, stall)
    return noticing + _NETWORK + longest_overrun(robot, settings)


def slack_warning(watch: Watch, scenario: Scenario, silence_timeout: float) -> str:
    """Why the timing slack does not cover this robot's stops, or ""."""
    robot, settings = watch.robot, watch.settings
    needed = needed_slack(robot, settings, silence_timeout)
    if robot.max_acceleration is not None and robot.max_speed is None:
        return (
            "max_acceleration without max_speed: no timing_slack covers every stop, and "
            f"{_up(needed, 1):g} s covers those from {ASSUMED_SPEED:g} m/s. Set max_speed"
        )
    if scenario.timing_slack >= needed - 1e-9:
        return ""
    overrun = longest_overrun(robot, settings)
    return (
        f"timing_slack is {scenario.timing_slack:g} s, too small to cover a fault: noticing one "
        f"takes {needed - overrun:.2f} s, and braking uses up to {overrun:.2f} s more of the plan. "
        f"Set timing_slack to {_up(needed, 1):g} in the scenario"
        + (", or lower max_speed" if robot.max_acceleration else "")
    )


def watch_warning(watch: Watch, scenario: Scenario) -> str:
    """Why the alarm may come after the certified tube has been left, or ""."""
    if watch.is_inside:
        return ""
    cures = [] if scenario.criterion == "tube" else ["criterion: tube"]
    if math.isinf(watch.shortfall):
        cures.append("a max_speed")
    else:
        least = _up(watch.robot.tracking_error + watch.shortfall, 3)
        cures.append(f"a tracking_error of at least {least:g} m")
    return (
        f"the watched tube ({watch.radius:.3f} m) is not inside the certified tube "
        f"({watch.certified:.3f} m under {scenario.criterion}), so the alarm may come too late: "
        f"a real robot needs {' and '.join(cures)}"
    )


def watch_summary(watch: Watch) -> str:
    """What the gap between the two tubes is good for, where the watched one is inside."""
    time = _ALARM_TIME + longest_stop(watch.robot, watch.settings)
    drift = (watch.certified - watch.radius) / time
    return (
        f"the alarm sounds {watch.radius:.3f} m from the path, inside the certified tube of "
        f"{watch.certified:.3f} m; a robot that drifts sideways at up to {drift:.3f} m/s has "
        "stopped before it leaves that"
    )


def limits_summary(robot: Robot) -> str:
    """The accelerations of a robot whose plans must use less than its stops, or ""."""
    if robot.max_braking is None:
        return ""
    return (
        f"planning with max_acceleration {robot.max_acceleration:.2g} m/s², which leaves the base "
        f"time to turn; stops use {robot.max_braking:.2g} m/s²"
    )


def derived_summary(robot: Robot, sigma: float) -> str:
    """Where a derived `localization_error` came from."""
    bound = robot.localization_error or 0.0
    return (
        f"{robot.name} states a standard deviation of {sigma:.3g} m, so it plans with a derived "
        f"localization_error of {bound:g} m, and is lost beyond {bound / LOST_SIGMAS:.3g} m"
    )


def localization_warning(robot: Robot, sigma: float) -> str:
    """Why the `localization_error`, or the lack of one, may be too little; or ""."""
    if robot.localization_error is None:
        return (
            "no localization_error is given and the robot states no uncertainty, so its position "
            "is taken to be exact: set localization_error in the scenario"
        )
    if robot.localization_error * (1 + 1e-9) >= DERIVED_SIGMAS * sigma:
        return ""
    return (
        f"localization_error is {robot.localization_error:g} m, but the standard deviation that "
        f"{robot.name} states calls for {_up(DERIVED_SIGMAS * sigma, 2):g} m"
    )


def _up(value: float, digits: int) -> float:
    return float(math.ceil(value * 10**digits - 1e-6) / 10**digits)

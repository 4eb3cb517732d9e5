"""Measure, fit and dock in ir-sim and rotorpy: python bench/fit_simulators.py [CASE...]

`ccpa measure` drives each robot over DDS. With the keys that `ccpa fit` then prints, the robot
drives up to a parked one from four sides, at the smallest gap that is certified. Gaps are judged
from the simulator's true positions.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from ccpa_ros.launching import environment, network

environment.enter()
sys.path[:0] = [str(Path(__file__).parents[1] / each) for each in ("test", "test/fitting")]

import numpy as np  # noqa: E402
from docking import fleet, planned_approach, smallest_gap  # noqa: E402
from support.closed_loop import FILES, Bridge  # noqa: E402
from support.live_fleet import Fleet  # noqa: E402
from support.third_party import SIMULATORS  # noqa: E402
from transforms3d.euler import quat2euler  # noqa: E402

from ccpa_ros.connection.drive import Drive, as_driven  # noqa: E402
from ccpa_ros.connection.frames import Pose  # noqa: E402
from ccpa_ros.connection.params_file import read_connection  # noqa: E402
from ccpa_ros.connection.stream import mean_setpoint  # noqa: E402
from ccpa_ros.model.forecast import Forecast  # noqa: E402
from ccpa_ros.model.plan import Plan  # noqa: E402

CCPA = [sys.executable, "-m", "ccpa_ros.cli.main"]
CASES = {
    # The flags of measure and of fit, the start, and the keys that no log can give.
    "localizer": (
        "--area 4 4 --max-speed 0.7 --max-acceleration 1",
        "",
        [0.0, 0.0],
        {"diameter": 0.5, "localization_error": 0.2},
    ),
    "slow_base": (
        "--area 4 4 --max-speed 0.7 --max-acceleration 0.5",
        "",
        [0.0, 0.0],
        {"diameter": 0.5},
    ),
    "wind": (
        "--area 3 3 2 --max-speed 1 --max-acceleration 2",
        "--order 2",
        [0.0, 0.0, 1.5],
        {"diameter": 0.15},
    ),
}


def measured_keys(case, folder):
    measure, fit, start, _ = CASES[case]
    log, parameters = folder / "red.csv", FILES / f"{case}_params.yaml"
    command = [*CCPA, "measure", "red", "--params-file", parameters, "-o", log, *measure.split()]
    with Fleet(folder, {"robots": [{"name": "red"}]}) as graph:
        bridge = Bridge(graph, SIMULATORS[case]([start], np.random.default_rng(0), folder), 10.0)
        with subprocess.Popen(command, stdout=sys.stderr) as process:
            while process.poll() is None:
                bridge.step()
                if bridge.commands[0] is None:
                    graph.pause(0.05)
    assert process.returncode == 0
    printed = subprocess.check_output([*CCPA, "fit", log, "--json", *fit.split()])
    return {k: v for k, v in json.loads(printed).items() if k not in ("problems", "sensor_noise")}


def pose_of(simulator, index, time):
    simulator.reported(index, message := simulator.state())
    whole = getattr(message.pose, "pose", message.pose)
    at, q = whole.position, whole.orientation
    yaw = quat2euler([q.w, q.x, q.y, q.z])[2]
    return Pose(time, np.array([at.x, at.y, at.z]), yaw, np.zeros((3, 3)))


def command_for(simulator, index, drive, plan, path, time):
    """What the robot's planner would send."""
    message, setpoint = simulator.command(), mean_setpoint(plan, time, simulator.period)
    if drive is None:
        at = message.pose.position
        at.x, at.y, at.z = setpoint.tolist()
        return message
    pose, twist = pose_of(simulator, index, time), message.twist
    velocity = drive.command(pose, np.append(setpoint, 0.0), pose.yaw, time, path)
    twist.linear.x, twist.linear.y, _, twist.angular.z = map(float, velocity)
    return message


def dock(case, keys, criterion, side, folder):
    """The certified gap between the discs that are planned for, and the true one between bodies."""
    options = read_connection(FILES / f"{case}_params.yaml", "red").command
    d, angle = len(CASES[case][2]), side * np.pi / 2
    start = 3 * np.array([np.cos(angle), np.sin(angle), 0.0])[:d]
    body = fleet(keys, criterion, [{"name": "red", "start": list(start)}]).robots[0]
    robot = as_driven(body, options)
    planned = keys | {k: getattr(robot, k) for k in ("diameter", "max_speed", "max_acceleration")}
    plan = planned_approach(planned, start)
    gap, place = smallest_gap(planned, criterion, start, plan, robot.diameter)

    # A differential drive may face any way, so its axle is anywhere round the planned point.
    headings = np.random.default_rng(side).uniform(-np.pi, np.pi, 2)
    behind = options.offset * np.column_stack([np.cos(headings), np.sin(headings), 0 * headings])
    starts = np.array([start, place]) - behind[:, :d]
    simulator = SIMULATORS[case](starts, np.random.default_rng(side), folder)
    plans = [plan, Plan.hold(place)]
    paths = [Forecast.of(robot.follow(plan)), None]
    drives = [Drive(robot, options) if options.is_velocity else None for _ in plans]
    least = np.inf
    for time in np.arange(0, plan.end + 3, simulator.period):
        robots = enumerate(zip(drives, plans, paths, strict=True))
        simulator.step([command_for(simulator, i, *each, time) for i, each in robots])
        mover, parked = simulator.positions
        # One wind moves both alike, so the parked one's nominal place counts too.
        others = [parked] if options.is_velocity else [parked, place]
        least = min(least, np.linalg.norm(mover - others, axis=1).min() - body.diameter)
    return gap, least


def main():
    for case in sys.argv[1:] or CASES:
        with network.private_domain() as domain, tempfile.TemporaryDirectory() as name:
            local = network.on_localhost(os.environ) | {"ROS_DOMAIN_ID": str(domain)}
            os.environ.clear()
            os.environ.update(local, ROS_LOG_DIR=name)
            keys = measured_keys(case, Path(name))
            print(case, keys, flush=True)
            for criterion in ("cantelli", "tube"):
                given = keys | CASES[case][3]
                gaps, left = zip(
                    *(dock(case, given, criterion, s, Path(name)) for s in range(4)), strict=True
                )
                print(
                    f"  {criterion}: certified {min(gaps):.3f} m, left {min(left):.3f} m",
                    flush=True,
                )


if __name__ == "__main__":
    main()

"""Four of rotorpy's Crazyflies from the ground to the ground, in wind: python bench/take_off.py

They swap corners round a pillar, from the floor to the floor. Then they take off again and hover in
two stacks of two, and their process gets SIGINT. All is judged from the simulator's true positions.
"""

import argparse
import itertools
import signal

import numpy as np
import yaml
from closed_loop import sandbox
from rotorpy.vehicles.crazyflie_params import quad_params
from rotorpy.vehicles.multirotor import Multirotor
from support.closed_loop import FILES, Bridge
from support.live_fleet import Fleet, pose
from support.third_party import Windblown

STACKS = [(1.8, 0, 0.8), (-1.8, 0, 0.8), (-1.8, 0, 2.1), (1.8, 0, 2.1)]
LONGEST = 120.0
"""Simulated seconds for each stage."""


class Grounded(Windblown):
    def __init__(self, starts, rng):
        super().__init__(starts, rng, None)
        steps = {"method": "RK23", "first_step": self.control_period, "rtol": 1e-2}
        self._vehicle = Multirotor(quad_params, integrator_kwargs=steps, enable_ground=True)
        self._targets[:, 2] = -1.0
        for state, start in zip(self._states, starts, strict=True):
            state.update(x=np.array(start, float), v=np.zeros(3))


def least_gap(track, diameter, downwash):
    """Between two bodies, each swept down by the downwash, in m."""
    offsets = np.array([a - b for a, b in itertools.combinations(track.transpose(1, 0, 2), 2)])
    offsets[..., 2] = np.maximum(np.abs(offsets[..., 2]) - downwash, 0.0)
    return np.linalg.norm(offsets, axis=-1).min() - diameter


def run(folder, seed):
    data = yaml.safe_load((FILES / "wind_manual.yaml").read_text())
    for robot in data["robots"]:
        robot["start"][2] = robot["goal"][2] = 0
    drones = Grounded([robot["start"] for robot in data["robots"]], np.random.default_rng(seed))
    with Fleet(folder, data) as fleet:
        flight = {"flight.enabled": True}
        planner = fleet.planner(*fleet.names, files=[FILES / "wind_params.yaml"], parameters=flight)
        bridge, track = Bridge(fleet, drones), []

        def fly_until(is_over):
            began = bridge.time
            while not is_over():
                assert bridge.time < began + LONGEST, dict(fleet.status)
                bridge.step()
                track.append(drones.positions)
            return bridge.time - began

        def all_say(key):
            return [fleet.status[name][key] for name in fleet.names]

        fly_until(lambda: "taking off" in all_say("reason"))
        swapping = fly_until(lambda: set(all_say("result")) == {"reached"})
        for name, place in zip(fleet.names, STACKS, strict=True):
            fleet.publisher(type(goal := pose(*place)), f"/{name}/goal_pose").publish(goal)
        fly_until(lambda: np.abs(drones.positions - STACKS).max() < 0.15)
        fly_until(lambda: set(all_say("state")) == {"idle"})
        halts = sum(map(int, all_say("halts")))
        planner.send_signal(signal.SIGINT)
        ending = fly_until(lambda: planner.poll() is not None)
        uncertified = fleet.log().count("not certified")

    track = np.array(track)
    heights, body = track[..., 2], data["defaults"]
    touching = (heights[1:-1] > 0.002) & (heights[2:] <= 0.002)
    sinking = (heights[:-2] - heights[1:-1])[touching] / drones.period
    print(
        f"seed {seed}: floor to floor in {swapping:.1f} s, {halts} halts; ended {ending:.1f} s "
        f"after SIGINT, highest at {heights[-1].max():.3f} m, {uncertified} uncertified descents; "
        f"least gap {least_gap(track, body['diameter'], body['downwash']):.2f} m with downwash; "
        f"fastest touch-down {sinking.max():.2f} m/s",
        flush=True,
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", default=range(3))
    for each in parser.parse_args().seeds:
        with sandbox() as temporary:
            run(temporary, each)

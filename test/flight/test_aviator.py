"""Take-offs and landings of a whole fleet, on the simulated network."""

import itertools
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from ccpa_ros.files.scenario import scenario_from_data
from ccpa_ros.flight.aviator import Aviator
from ccpa_ros.flight.column import Column
from ccpa_ros.flight.landing import Approach, Landing
from ccpa_ros.flight.lift import Height, Lift
from ccpa_ros.model.robot import Goal
from ccpa_ros.protocol.events import Activity, Measurement, Result

sys.path.insert(0, str(Path(__file__).parents[1] / "protocol"))
from virtual_fleet import STEP, Body, Fleet

DRONE = {"diameter": 0.2, "gain": 3.0, "noise": 1e-4, "max_speed": 1.0, "tracking_error": 0.08}
ROOM = {"bounds": {"min": [-5, -5, 0], "max": [5, 5, 4]}, "criterion": "tube", "timing_slack": 1.0}
STACK = {"a": [(-1, 0, 0), (0, 0, 1)], "b": [(1, 0, 0), (0, 0, 2.5)]}
MAT = {"min": [-0.3, -0.3, 0], "max": [0.3, 0.3, 0.01]}


class Drone(Body):
    def advance(self, agent, time):
        if agent and agent.plan is not None:
            self.setpoint = self.aviator.as_commanded(agent.plan.setpoint(time + STEP / 2))
        step = self.pace * (1 - np.exp(-3.0 * STEP)) * (self.setpoint - self.position)
        self.position = np.maximum(self.position + step, [-np.inf, -np.inf, 0.0])


class Squadron(Fleet):
    """Drones that start on the ground. ``closest`` is between centres, with 0.3 m of downwash."""

    def __init__(self, routes, **keys):
        robots = [
            {"name": name, **dict(zip(("start", "goal"), map(list, route), strict=False))}
            for name, route in routes.items()
        ]
        data = {"robots": robots, "defaults": {**DRONE, "downwash": 0.3}, **ROOM, **keys}
        super().__init__(listed := scenario_from_data(data), absent=routes, body=Drone)
        self.landings, self.told, self.closest = {}, {name: [] for name in routes}, np.inf
        columns = [Column(listed, robot, 0.0) for robot in listed.robots]
        planned = replace(listed, robots=[each.robot for each in columns])
        for name, column in zip(routes, columns, strict=True):
            drone, agent = self.bodies[name], self.start(name, planned).machine
            drone.aviator = Aviator(agent, Lift(0.0, 0.5, 3.0), column)
            drone.position = drone.setpoint = drone.position * [1, 1, 0]
        self.watchers.append(self._fly)

    def send_to(self, name, position):
        return self.bodies[name].aviator.request([Goal(position)], self.now(self.node(name)))

    def recall(self, *names, is_final=True):
        for name in names:
            now = self.now(self.node(name))
            self.landings[name] = Landing(self.bodies[name].aviator, 10.0, is_final, now)
        over = (Approach.ENDED, Approach.REFUSED)
        assert self.run(40, lambda: all(self.landings[name].state in over for name in names))
        return [self.landings[name].problem for name in names]

    def until_told(self, count=1):
        assert self.run(60, lambda: all(len(each) >= count for each in self.told.values()))
        return {ending.result for each in self.told.values() for ending in each}

    def shown(self, name):
        return self.bodies[name].aviator.describe(self.report(name))

    def heights(self):
        return [drone.position[2] for drone in self.bodies.values()]

    def _sense(self, node):
        drone, now = self.bodies[node.name], self.now(node)
        if drone.odometry == "normal":
            position = drone.aviator.as_planned(drone.position, self._certain, now)
            node.machine.observe(Measurement(now.time, position, self._certain), now)

    def _fly(self):
        for node in self.nodes:
            aviator, now = self.bodies[node.name].aviator, self.now(node)
            endings, self.endings[node.name] = self.endings[node.name], []
            due = [*filter(aviator.passes_on, endings), *aviator.tick(now, True)]
            if landing := self.landings.get(node.name):
                due = list(filter(None, map(landing.relay, due)))
                landing.tick(now)
            self.told[node.name] += due
        for one, other in itertools.combinations(self.bodies.values(), 2):
            x, y, z = one.position - other.position
            self.closest = min(self.closest, np.linalg.norm([x, y, max(abs(z) - 0.3, 0)]))


def test_drones_that_are_armed_far_apart_in_time_swap_places_on_the_floor():
    fleet = Squadron({"a": [(-1, 0, 0), (1, 0, 0)], "b": [(1, 0, 0), (-1, 0, 0)]})
    fleet.bodies["b"].pace = 0.0
    fleet.run(60)
    assert fleet.shown("b").reason == "taking off" and not fleet.told["a"]
    fleet.bodies["b"].pace = 1.0
    assert fleet.until_told() == {Result.REACHED} and max(fleet.heights()) <= 0.05
    assert fleet.time < 75 and fleet.closest > 0.36


def test_a_drone_with_no_goal_or_a_repeated_one_stays_on_the_ground():
    fleet = Squadron({"a": [(-1, 0, 0), (1, 0, 0)], "b": [(0, 0, 0)]})
    while len(fleet.told["a"]) < 2 or fleet.told["a"][-1].result is not Result.REACHED:
        fleet.send_to("a", (1, 0, 0))
        fleet.run(0.2)
        assert fleet.heights()[1] == 0 and fleet.time < 20
    for _ in range(10):
        fleet.send_to("a", (1, 0, 0))
        fleet.run(0.2)
        assert max(fleet.heights()) <= 0.05 and fleet.told["a"][-1].result is Result.REACHED
    assert fleet.shown("b").activity is Activity.IDLE and fleet.closest > 0.36


def test_drones_whose_columns_overlap_do_not_take_off():
    fleet = Squadron({"a": [(0, 0, 1), (2, 0, 1)], "b": [(0.3, 0, 2.5), (-2, 0, 1)]})
    fleet.run(10)
    assert fleet.heights() == [0, 0]
    assert fleet.shown("a").reason == "cannot take off: b is in the way"


def test_a_stop_during_the_climb_puts_the_drone_back_until_the_fleet_resumes():
    fleet = Squadron({"a": [(0, 0, 0), (1, 0, 1)]})
    assert fleet.run(10, lambda: fleet.heights()[0] > 0.1)
    fleet.call("a", "order_stop", True)
    fleet.run(5)
    assert fleet.heights() == [0] and fleet.shown("a").reason == "the fleet is stopped"
    fleet.call("a", "order_stop", False)
    assert fleet.until_told() == {Result.REACHED}


def test_a_drone_that_took_off_for_nothing_lands_again():
    wall = {"min": [1, -5, 0], "max": [1.2, 5, 4]}
    fleet = Squadron({"a": [(0, 0, 0), (3, 0, 1)]}, obstacles=[wall])
    assert fleet.until_told() == {Result.UNREACHABLE} and fleet.heights()[0] > 0.2
    assert fleet.run(5, lambda: fleet.bodies["a"].aviator.lift.state is Height.GROUNDED)


def test_a_drone_does_not_land_on_an_obstacle_but_beside_it():
    fleet = Squadron({"a": [(-2, 0, 0), (0, 0, 0)]}, obstacles=[MAT])
    assert fleet.until_told() == {Result.MISSED} and fleet.heights()[0] > 0.2
    assert fleet.shown("a").ending.reason == "cannot land: obstacle 1 is in the way"
    assert fleet.recall("a") == [""] and fleet.heights()[0] <= 0.05
    assert np.abs(fleet.bodies["a"].position[:2]).max() > 0.3 + 0.18


def test_a_stack_of_four_that_leaves_at_once_lands_apart():
    pads = [(-2, 0, 0), (2, 0, 0), (0, 2, 0), (0, -2, 0)]
    fleet = Squadron({n: [pads[i], (0, 0, 0.5 + i)] for i, n in enumerate("abcd")})
    assert fleet.until_told() == {Result.REACHED}
    assert fleet.recall(*"abcd") == [""] * 4
    assert max(fleet.heights()) <= 0.05 and fleet.closest > 0.36


def test_in_a_stopped_fleet_only_a_clear_way_down_is_taken_unless_the_planner_ends():
    fleet = Squadron(STACK)
    fleet.until_told()
    fleet.call("a", "order_stop", True)
    fleet.run(1)
    assert fleet.recall("b", is_final=False) == ["it stays in the air: a is in the way"]
    assert fleet.recall("a") == [""]
    assert fleet.heights() == pytest.approx([0, 2.5], abs=0.05)
    assert fleet.recall("b") == ["its way down was not certified: a is in the way"]
    assert max(fleet.heights()) <= 0.05


def test_the_others_keep_clear_of_a_drone_that_goes_straight_down_blind():
    fleet = Squadron({"a": [(0, 0, 3)], "b": [(-2, 0, 1.5)], "c": [(3, 3, 1)]})
    fleet.until_told()
    fleet.bodies["a"].odometry = "silent"
    fleet.run(1)
    fleet.landings["a"] = Landing(fleet.bodies["a"].aviator, 10.0, True, fleet.now(fleet.node("a")))
    fleet.run(0.5)
    fleet.send_to("b", (2, 0, 1.5))
    assert fleet.run(20, lambda: fleet.landings["a"].state is Approach.ENDED)
    assert not fleet.landings["a"].problem and fleet.heights()[0] <= 0.05
    assert fleet.run(20, lambda: len(fleet.told["b"]) == 2) and fleet.closest > 0.36

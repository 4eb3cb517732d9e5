"""The body that is certified holds the drone at every moment of a take-off and a landing."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ccpa_ros.errors import InvalidValue
from ccpa_ros.files.scenario import scenario_from_data
from ccpa_ros.flight.advice import height_warnings
from ccpa_ros.flight.column import Column
from ccpa_ros.flight.lift import Height, Lift
from ccpa_ros.flight.options import FlightOptions
from ccpa_ros.model.plan import Plan
from ccpa_ros.safety.detect import find_conflicts
from ccpa_ros.safety.rules import Body, Rules

DRONE = {"diameter": 0.2, "gain": 9.0, "damping": 4.5, "noise": 1e-3, "max_speed": 1.0}
BOUNDS = {"min": [-5, -5, 0], "max": [5, 5, 5]}


def room(start=(0, 0, 0), goal=(1, 0, 0), drone=None, **keys):
    robot = {"name": "a", "start": list(start), "goal": list(goal), **DRONE, **(drone or {})}
    return scenario_from_data({"robots": [robot], "bounds": BOUNDS, **keys})


def parked(scenario, robot, name):
    envelope = scenario.envelope(robot)
    trajectory = envelope.follow(Plan.hold(robot.start))
    return Body(name, envelope.diameter, trajectory, downwash=envelope.downwash)


@given(
    frequency=st.floats(1.0, 6.0),
    damping_ratio=st.floats(0.25, 1.5),
    top=st.floats(0.2, 2.0),
    armed_after=st.floats(0.0, 5.0),
    sag=st.floats(0.0, 0.4),
)
def test_a_drone_never_rises_above_the_top_however_late_it_is_armed(
    frequency, damping_ratio, top, armed_after, sag
):
    rate = -np.roots([1, 2 * damping_ratio * frequency, frequency**2]).real.max()
    lift, z, speed, time, h = Lift(0.0, 0.5, rate), 0.0, 0.0, 0.0, 0.01
    lift.stand(0.0, top)
    lift.climb(0.0, tolerance=sag * top + 0.02)
    for ending in (Height.AIRBORNE, Height.GROUNDED):
        while lift.state is not ending:
            lift.advance(z, h)
            pull = frequency**2 * (lift.setpoint - sag * top - z)
            speed += h * (pull - 2 * damping_ratio * frequency * speed) * (time > armed_after)
            z, time = max(z + h * speed, 0.0), time + h
            speed *= z > 0
            assert z <= top + 0.01 and time < 120
        assert z >= top * (1 - sag) - 0.03 if ending is Height.AIRBORNE else z <= 0.05
        lift.descend(top)


def test_a_drone_that_floats_above_its_setpoint_is_pressed_to_the_ground():
    lift = Lift(0.0, 0.5, 2.0, doubt=0.15)
    lift.descend(1.0)
    while lift.state is Height.DESCENDING:
        lift.advance(max(lift.setpoint + 0.15, 0.0), 0.1)
    assert lift.setpoint + 0.15 < 0


def test_a_drone_that_stays_up_has_not_landed():
    lift = Lift(0.0, 0.5, 2.0, doubt=0.1)
    lift.descend(1.0)
    for _ in range(1000):
        lift.advance(0.3, 0.1)
    assert lift.state is Height.DESCENDING
    lift.advance(0.14, 0.1)
    assert lift.state is Height.GROUNDED


@pytest.mark.parametrize("criterion", ["cantelli", "whittle", "chebyshev", "gaussian", "tube"])
@pytest.mark.parametrize("floor", [0.0, 0.5])
def test_the_hover_height_is_certified_and_the_floor_stays_a_wall(criterion, floor):
    bounds = {**BOUNDS, "min": [-5, -5, floor]}
    scenario = room(drone={"tracking_error": 0.05}, criterion=criterion, bounds=bounds)
    column, rules = Column(scenario, scenario.robots[0], 0.0), Rules.of(scenario)
    assert not find_conflicts([parked(scenario, column.robot, "a")], rules)
    assert find_conflicts([parked(scenario, scenario.robots[0], "a")], rules)
    assert column.robot.goals[0].position.tolist() == [1, 0, column.hover] and column.lands


def test_whatever_is_certified_against_a_hovering_drone_clears_its_whole_column():
    """A small neighbour, which can fly lower than the hover height, with and without downwash."""
    big = room(drone={"diameter": 0.8, "noise": 0.0, "downwash": 0.2})
    column, rng, cleared = Column(big, big.robots[0], 0.0), np.random.default_rng(0), 0
    own, shares = parked(big, column.robot, "a"), np.linspace(0, 1, 30)
    for x, z, downwash in rng.uniform([0, 0.05, 0], [0.7, 1.6, 0.5], (150, 3)).tolist():
        small = room((x, 0, z), drone={"diameter": 0.1, "noise": 0.0, "downwash": downwash})
        if not find_conflicts([own, parked(small, small.robots[0], "b")], Rules()):
            ours = (shares * column.hover)[:, None] - shares * 0.2
            gaps = np.abs(ours.reshape(-1, 1) - (z - shares * downwash))
            assert np.hypot(x, gaps.min()) > 0.45
            cleared += 1
    assert 30 < cleared < 120


def test_a_start_in_the_air_is_climbed_to_and_a_goal_near_the_floor_is_no_landing():
    scenario = room((0, 0, 2.2), (1, 0, 0.25), {"tracking_error": 0.1})
    column = Column(scenario, scenario.robots[0], 0.0)
    assert [goal.position[2] for goal in column.robot.goals] == [2.2, 0.25] and not column.lands
    assert column.robot.start[2] == column.hover


def test_a_stated_uncertainty_raises_the_hover_height_unless_a_bound_is_given():
    for drone, rise in (({}, 0.5), ({"localization_error": 0.1}, 0.0)):
        scenario = room(drone=drone)
        column = Column(scenario, scenario.robots[0], 0.0)
        assert column.refitted(0.1).hover - column.hover == pytest.approx(rise)


def test_an_obstacle_lower_than_the_hover_height_blocks_the_column():
    scenario = room(obstacles=[{"min": [0.95, -1, 0], "max": [2, 1, 0.02]}])
    column, none = Column(scenario, scenario.robots[0], 0.0), np.zeros((3, 3))
    blockers = [column.blocker(column.above([x, 0]), 0.2, none) for x in (0.84, 0.86, 4.95)]
    assert blockers == ["", "obstacle 1", "wall x max"]


def test_a_ground_above_the_start_is_refused():
    scenario = room()
    with pytest.raises(InvalidValue, match=r"flight\.ground.*above the start of a"):
        Column(scenario, scenario.robots[0], 1.0)


@pytest.mark.parametrize(
    ("start", "origin", "options", "words"),
    [
        (2.2, 2.2, FlightOptions(), "2.2 m below its certified plan"),
        (2.2, 2.2, FlightOptions(enabled=True), "frame.position"),
        (2.2, 0.0, FlightOptions(enabled=True), None),
        (0.0, 0.0, FlightOptions(), None),
        (2.2, 2.2, FlightOptions(ground=2.2), None),
        (2.2, 1.0, FlightOptions(enabled=True, ground=1.0), "nothing keeps plans above the ground"),
    ],
)
def test_a_frame_or_a_floor_at_the_wrong_height_is_warned_of(start, origin, options, words):
    scenario = room((0, 0, start))
    warnings = height_warnings(scenario.robots[0], scenario.world, origin, options)
    assert [words in each for each in warnings] == [True] * bool(words)

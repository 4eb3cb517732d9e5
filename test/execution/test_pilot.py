"""The watch on the tube and on the localiser, with a robot that is wherever the test says."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter
from support.courses import EXACT, PLANTS, ROVER, scenario_with

from ccpa_ros.execution import advice
from ccpa_ros.execution.inputs import Measurement, Now
from ccpa_ros.execution.pilot import Pilot
from ccpa_ros.execution.settings import TrackingSettings
from ccpa_ros.execution.states import HaltCause, PilotState
from ccpa_ros.model.plan import Plan
from ccpa_ros.model.plant import Plant
from ccpa_ros.model.world import Disc, World

TUBE = {"criterion": "tube", "timing_slack": 1.0}
QUIET = Plant(2, 2.0, 2e-5)


class Flown:
    """A placed pilot whose robot is measured at 20 Hz."""

    def __init__(self, plant=ROVER, rules=TUBE, sigma=0.0, tracking=None, **keys):
        scenario = scenario_with(plant, rules, **{"max_speed": 1.0, **keys})
        self.pilot = Pilot(scenario, "a", tracking or TrackingSettings())
        self.time, self.sigma, self.halts = 100.0, sigma, []
        self.see(np.zeros(2))

    def see(self, position, seconds=0.05):
        for _ in range(round(seconds / 0.05)):
            self.time += 0.05
            now, pilot = Now(self.time, self.time), self.pilot
            at = position(pilot.course.path.mean(self.time)) if callable(position) else position
            pilot.observe(Measurement(self.time, np.array(at), self.sigma**2 * np.eye(2)), now, 1)
            pilot.place(now, False, True)
            self.halts += filter(None, [pilot.watch(now)])

    def set_off(self):
        """Along x, gently up to 0.5 m/s, and for two seconds on its path."""
        course, times = self.pilot.course, np.arange(0, 20, 0.02)
        speeds = np.clip(0.4 * np.minimum(times, times[-1] - times), 0, 0.5)
        along = np.cumsum(speeds) * 0.02 + speeds / course.robot.plant.gain[0, 0]
        plan = Plan(times, np.outer(along, [1, 0]), True)
        self.pilot.commit(course.branch(course.trajectory, plan, self.time, self.time))
        self.see(lambda mean: mean, 2.0)

    def reach(self):
        """The certified radius at rest, along the tube's widest axis."""
        forecast = self.pilot.course.forecast
        spread = np.sqrt(np.linalg.eigvalsh(forecast.covariances[-1])[-1])
        return self.pilot.robot.diameter / 2 + forecast.errors[-1] + spread


@settings(max_examples=40)
@given(
    st.sampled_from([*PLANTS, QUIET, Plant(2, 2.0, [[0.004, 0.003], [0.003, 0.004]])]),
    st.sampled_from([0.04, 0.1, 0.3]),
    st.floats(0, 0.2),
    st.floats(0, 2 * np.pi),
)
def test_under_tube_no_setting_lets_a_robot_out_unnoticed(plant, error, sigma, angle):
    wide = TrackingSettings(tube_sigmas=20, tracking_tolerance=1.0)
    flown = Flown(plant, sigma=sigma, tracking=wide, tracking_error=error)
    assert flown.pilot.tube.is_inside
    way = np.array([np.cos(angle), np.sin(angle)])
    flown.see(0.8 * error * way, 1.0)
    assert not flown.halts
    # A point of the certified tube's boundary: the sum of the ball's and the ellipsoid's.
    shape = flown.pilot.robot.tube.sigmas**2 * plant.steady_covariance[:2, :2]
    edge = error * way + shape @ way / np.sqrt(way @ shape @ way)
    flown.see(0.9 * edge, 0.15)
    assert [halt.cause for halt in flown.halts] == [HaltCause.OFF_TUBE]


def test_a_robot_that_drifts_as_slowly_as_is_promised_has_stopped_inside_its_tube():
    flown = Flown(QUIET, tracking_error=0.1, max_acceleration=0.5, max_speed=0.5)
    drift = float(advice.watch_summary(flown.pilot.tube).split("up to ")[1].split()[0]) - 5e-4
    flown.set_off()
    flown.see(lambda mean: mean + np.array([0, 0.095]), 0.5)
    began = flown.time
    while not flown.halts or flown.time < flown.pilot.course.plan.end - 0.05:
        flown.see(lambda mean: mean + np.array([0, 0.095 + drift * (flown.time - began)]))
    assert 0.095 + drift * (flown.time - began) < 0.1 + flown.pilot.robot.tube.sigmas * 0.00223


@pytest.mark.parametrize(
    ("plant", "rules", "words"),
    [(ROVER, {}, "criterion: tube and a tracking_error"), (QUIET, TUBE, "needs a tracking_error")],
)
def test_where_the_alarm_cannot_come_first_the_advice_says_what_would_do(plant, rules, words):
    pilot = Flown(plant, rules).pilot
    warning = advice.watch_warning(pilot.tube, pilot.scenario)
    assert words in warning
    mended = Flown(plant, rules, tracking_error=float(warning.split()[-2])).pilot
    assert not advice.watch_warning(mended.tube, mended.scenario)


def test_the_slack_that_is_advised_grows_with_the_braking_time():
    def warning(slack, **keys):
        pilot = Flown(rules={"timing_slack": slack}, **keys).pilot
        return advice.slack_warning(pilot.tube, pilot.scenario, 0.6)

    assert not warning(1.0)
    assert "Set timing_slack to 2.9" in warning(1.0, max_acceleration=0.5)
    assert not warning(2.9, max_acceleration=0.5)
    assert "Set max_speed" in warning(9.0, max_acceleration=0.5, max_speed=None)


@pytest.mark.parametrize("rules", [{}, TUBE])
def test_ordinary_noise_raises_no_alarm_in_two_robot_hours(rules):
    """Odometry at 10 Hz from a parked robot, whose tube is the narrowest; heavy-tailed shocks."""
    rng, step, pilot = np.random.default_rng(0), 0.1, Flown(rules=rules).pilot
    count, decay = round(2 * 3600 / step), np.exp(-3.0 * step)
    shocks = rng.laplace(size=(count, 2)) / np.sqrt(2)
    positions = lfilter([np.sqrt(0.0025 / 6 * (1 - decay**2))], [1, -decay], shocks, axis=0)
    for time, position in zip(101 + step * np.arange(count), positions, strict=True):
        assert not pilot.observe(Measurement(time, position, EXACT), Now(time, time), 1.0)


@pytest.mark.parametrize("rules", [{}, TUBE])
def test_stated_uncertainty_stays_in_the_certificate_for_good(rules):
    exact, unsure = Flown(rules=rules), Flown(rules=rules, sigma=0.05)
    for flown in (exact, unsure):
        flown.set_off()
    assert unsure.reach() - exact.reach() == pytest.approx(5 * 0.05)
    assert Flown(sigma=0.05, localization_error=0.2).pilot.robot.localization_error == 0.2


@pytest.mark.parametrize("given_error", [None, 0.25])
def test_a_robot_whose_uncertainty_outgrows_its_bound_stops_until_it_is_sure_again(given_error):
    flown = Flown(sigma=0.05, localization_error=given_error)
    flown.set_off()
    flown.sigma, before = 0.08, flown.reach()
    flown.see(lambda mean: mean, 0.5)
    assert not flown.halts
    for flown.sigma in (0.09, 0.3):
        flown.see([5.0, 5.0], 1.0)
    assert flown.pilot.state is PilotState.LOST and "a is lost" in flown.pilot.fault
    assert flown.pilot.halts == 1 and flown.halts[0].was_under_way
    assert flown.reach() >= before - 0.25 + 3 * 0.3
    flown.sigma = 0.05
    flown.see(lambda mean: mean, 1.2)
    assert not flown.pilot.fault and flown.reach() == pytest.approx(before, abs=1e-3)


def test_no_bound_is_derived_from_what_may_be_a_placeholder():
    flown = Flown(sigma=1.0)
    assert flown.pilot.course is None and "state.use_covariance" in flown.pilot.unplaced
    flown.sigma = 0.02
    flown.see(np.zeros(2))
    assert flown.pilot.robot.localization_error == pytest.approx(0.1)


def test_a_robot_that_is_held_back_brakes_gently_and_is_then_kept_on_its_path():
    flown = Flown(QUIET, tracking_error=0.05, max_acceleration=0.5)
    flown.set_off()
    stuck = flown.pilot.course.path.mean(flown.time) + np.array([0, 0.02])
    flown.see(stuck, 0.6)
    course = flown.pilot.course
    assert flown.pilot.state is PilotState.OFF_TUBE
    assert np.abs(course.trajectory.acceleration(flown.time + np.arange(300) / 100)).max() <= 0.5
    assert np.hypot(*(course.forecast.means[-1] - stuck)) <= course.forecast.errors[-1]
    flown.see(stuck, 3.0)
    assert flown.pilot.state is PilotState.HOLDING and flown.pilot.halts == 1
    assert flown.pilot.plan.positions[-1] == pytest.approx([stuck[0], 0], abs=2e-3)


@pytest.mark.parametrize(("side", "state"), [(1, PilotState.ASTRAY), (-1, PilotState.HOLDING)])
def test_a_setpoint_does_not_follow_a_robot_that_is_blown_towards_an_obstacle(side, state):
    world = World([Disc([0, 1.4], 1.0)])
    flown = Flown(QUIET, {**TUBE, "world": world}, tracking_error=0.05)
    flown.see([0, 0.07 * side], 0.2)
    assert flown.pilot.state is state
    assert flown.pilot.plan.positions[-1] == pytest.approx([0, min(0.07 * side, 0)])

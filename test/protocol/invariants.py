"""What must hold of a virtual fleet at every step. None of it uses the package's detector."""

import itertools

import numpy as np
from scipy.spatial.distance import cdist, pdist
from virtual_fleet import DIAMETER, EPOCH, GAIN, NOISE

from ccpa_ros.protocol.commit.transaction import Phase, Transaction, Vote
from ccpa_ros.protocol.messages import PlanMessage, Stage, Status

_UNAWARE = 4.0
"""Seconds for which a plan that was drafted before an area closed may still be committed."""

_SAMPLE = 0.05
_AHEAD = np.arange(0, 30, _SAMPLE)


class Violation(AssertionError):
    pass


def certified_distance(delta):
    """Cantelli's bound for two like robots whose variance is the steady one."""
    return DIAMETER + np.sqrt((1 - delta) / delta * NOISE / GAIN)


def approaches(offsets):
    """How close each piece of a polyline comes to the origin."""
    steps = np.diff(offsets, axis=0)
    shares = -(offsets[:-1] * steps).sum(axis=1) / np.maximum((steps**2).sum(axis=1), 1e-30)
    return np.hypot(*(offsets[:-1] + shares.clip(0, 1)[:, None] * steps).T)


def path_of(message, times):
    forecast = message.forecast
    return np.column_stack([np.interp(times, forecast.times, axis) for axis in forecast.means.T])


class Watch:
    """Raises `Violation` as soon as one of these fails.

    Motion: the plants' true means keep the certified distance, also between steps. A robot that
    is being held back disobeys its model, so it only has to avoid touching.
    Commits: a plan is committed only on one decision and every mover's yes. It is clear
    of every certified plan in force, whatever the slack allows. If it crosses the path of one, that
    robot holds it. It keeps out of the areas that are closed, unless the robot was caught there.
    Faults: after a halt, two plans conflict for no longer than the slack if the meeting is near,
    and than the time-out for far robots in any case.
    Stream: setpoints are continuous. Under an acceleration limit, one may step to a robot that was
    held back and stay there, since a ramp would first jerk the robot the other way.
    """

    def __init__(self, fleet):
        self.fleet, self.closest = fleet, np.inf
        self._distance = certified_distance(fleet.scenario.delta)
        self._before, self._disobedient = {}, {}
        self._followed, self._conflicts, self._plans = {}, {}, {}
        self._yes, self._decisions, self._latest = {}, {}, {}
        fleet.watchers += [self._check_motion, self._check_plans]
        fleet.taps.append(self._check_output)

    def _fail(self, what):
        raise Violation(f"at {self.fleet.time:.2f} s: {what}")

    def _check_motion(self):
        fleet = self.fleet
        before, now = self._before, {name: body.position for name, body in fleet.bodies.items()}
        self._before = now
        for name, body in fleet.bodies.items():
            if body.pace < 1:
                self._disobedient[name] = fleet.time + 1.0
        gaps = pdist(list(now.values()))
        self.closest = min(self.closest, gaps.min(initial=np.inf))
        for (a, b), gap in zip(itertools.combinations(now, 2), gaps.tolist(), strict=True):
            if gap < self._distance + 0.2 and a in before and b in before:
                gap = approaches(np.array([before[a] - before[b], now[a] - now[b]]))[0]
                excused = any(fleet.time < self._disobedient.get(name, 0) for name in (a, b))
                if gap <= (DIAMETER if excused else self._distance):
                    self._fail(f"{a} and {b} are {gap:.3f} m apart")

    def _check_plans(self):
        fleet, slack = self.fleet, self.fleet.scenario.timing_slack
        plans = {name: (n := fleet.node(name)) and n.machine.committed for name in fleet.bodies}
        changed = {name for name in plans if plans[name] is not self._plans.get(name, 0)}
        self._plans = plans
        if not changed and not self._conflicts:
            return
        futures = {name: self._future(name, plan) for name, plan in plans.items()}
        for pair in itertools.combinations(plans, 2):
            if pair not in self._conflicts and changed.isdisjoint(pair):
                continue
            meetings = _AHEAD[:-1][
                approaches(futures[pair[0]] - futures[pair[1]]) < self._distance - 5e-3
            ]
            if not len(meetings):
                self._conflicts.pop(pair, None)
                continue
            # A group's members hear the decision at different times, but before its start.
            starts = [plans[name].start_time - EPOCH for name in pair if plans[name]]
            lasted = fleet.time - self._conflicts.setdefault(pair, max([fleet.time, *starts]))
            far = max(node.machine.far_silence for node in fleet.nodes)
            if lasted > slack + (far if meetings[0] > slack else 0):
                self._fail(f"{pair[0]} and {pair[1]} follow plans that conflict")

    def _future(self, name, plan):
        if not plan:
            body = self.fleet.bodies[name]
            return np.tile(body.position if body.pace < 1 else body.setpoint, (len(_AHEAD), 1))
        node = self.fleet.node(name)
        path = node.machine.pilot.course.path
        times = self.fleet.now(node).time + _AHEAD
        return np.column_stack([np.interp(times, path.times, axis) for axis in path.means.T])

    def _check_output(self, node, message):
        if isinstance(message, Status):
            if message.vote is Vote.YES:
                self._yes.setdefault((message.transaction, message.turn), set()).add(message.robot)
            if not message.committed:
                # A twin that has stood down streams nothing, so it has nothing to continue from.
                self._followed.pop((message.robot, message.incarnation), None)
        elif isinstance(message, Transaction) and message.is_over and message.switch_time:
            if self._decisions.setdefault(message.id, message).phase is not message.phase:
                self._fail("one transaction was both committed and aborted")
            if message.phase is Phase.COMMITTED:
                self._latest.update(
                    {(name, message.switch_time): message for name in message.movers}
                )
        elif isinstance(message, PlanMessage) and message.stage >= Stage.CERTIFIED:
            last = self._followed.get(key := (message.robot, message.incarnation))
            if last is None or last.version < message.version:
                self._followed[key] = message
                self._check_stream(node, last, message)
                if message.stage is Stage.CERTIFIED:
                    self._check_commit(node, message)

    def _check_stream(self, node, last, message):
        moved = last is not None and abs(last.start_time - message.start_time) < 1e3
        if moved and "clock" not in node.machine.pilot.last_halt:
            time = message.start_time
            setpoint, pilot = message.plan.setpoint(time + 1e-5), node.machine.pilot
            is_let_go = (
                pilot.robot.max_acceleration is not None
                and message.stage is Stage.HOLD
                and np.ptp(message.plan.after(time + 1e-5).positions, axis=0).max() == 0
                and np.hypot(*(setpoint - pilot.tracker.latest.position)) <= pilot.tube.near
            )
            if np.abs(last.plan.setpoint(time) - setpoint).max() > 1e-2 and not is_let_go:
                self._fail(f"the setpoint of {message.robot} jumps")

    def _check_commit(self, node, plan):
        fleet, name = self.fleet, plan.robot
        decision = self._latest.get((name, plan.start_time))
        if decision is None:
            self._fail(f"{name} committed with no decision")
        if missing := set(decision.movers) - self._yes.get((decision.id, decision.turn), set()):
            self._fail(f"{name} committed without the vote of {sorted(missing)}")
        ours = path_of(plan, plan.start_time + _AHEAD)
        if (areas := fleet.keepout) is not None and fleet.time > fleet.closed_at + _UNAWARE:
            inside = areas.covers(ours)
            if inside.any() and not areas.covers(ours[0] + _RING).any():
                self._fail(f"{name} committed a plan into a keep-out area")
        slack = fleet.scenario.timing_slack
        for other in fleet.nodes:
            theirs = getattr(other.machine, "committed", None)
            if not theirs or theirs.stage is not Stage.CERTIFIED or other.name in decision.movers:
                continue
            if other.skew != node.skew:
                continue
            rest = path_of(theirs, plan.start_time + _AHEAD)
            if cdist(ours[::2], rest[::2]).min() >= self._distance - 5e-3:
                continue
            for lag in np.linspace(-slack, slack, 5):
                shifted = path_of(theirs, plan.start_time + _AHEAD + lag)
                if approaches(ours - shifted).min() < self._distance - 5e-3:
                    self._fail(f"{name} committed a plan in conflict with that of {other.name}")
            entry = other.machine.view.ledger.entries.get(name)
            is_held = entry and any(each.version == plan.version for each in entry.plans)
            if not is_held and other.machine.pilot.is_under_way(fleet.now(other)):
                self._fail(f"{name} will cross the path of {other.name}, which does not know it")


_RING = 0.45 * np.column_stack([np.cos(np.arange(32) / 5), np.sin(np.arange(32) / 5)])
"""Round a robot that is caught in an area."""

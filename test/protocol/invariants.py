"""What must hold of a virtual fleet at every step. None of it uses the package's detector."""

import itertools

import numpy as np
from virtual_fleet import DIAMETER, EPOCH, GAIN, NOISE

from ccpa_ros.protocol.messages import Phase, PlanMessage, Session, Stage, Status, Vote


class Violation(AssertionError):
    pass


def certified_distance(delta):
    """Cantelli's bound for two like robots whose variance is the steady one."""
    return DIAMETER + np.sqrt((1 - delta) / delta * NOISE / GAIN)


def closest_approach(offsets):
    """Of a polyline to the origin."""
    steps = np.diff(offsets, axis=0)
    shares = -(offsets[:-1] * steps).sum(axis=1) / np.maximum((steps**2).sum(axis=1), 1e-30)
    return np.hypot(*(offsets[:-1] + shares.clip(0, 1)[:, None] * steps).T).min()


class Watch:
    """Raises `Violation` as soon as one of these fails.

    Motion: the plants' true means keep the certified distance, also between steps. A robot that
    is being held back disobeys its model, so it only has to avoid touching.
    Plans: the plans that two robots follow never lead closer than that distance, except for as
    long as the timing slack allows for an answer to a fault.
    Commits: a plan is committed only on the leader's one decision and everyone's yes.
    Stream: setpoints are continuous.
    """

    def __init__(self, fleet):
        self.fleet, self.closest = fleet, np.inf
        self._distance = certified_distance(fleet.scenario.delta)
        self._before, self._disobedient = {}, {}
        self._followed, self._conflicts, self._checked = {}, {}, {}
        self._yes, self._decisions, self._commits = {}, {}, set()
        fleet.watchers += [self._check_motion, self._check_plans]
        fleet.taps.append(self._check_commit)

    def _fail(self, what):
        raise Violation(f"at {self.fleet.time:.2f} s: {what}")

    def _check_motion(self):
        fleet = self.fleet
        now = {name: body.position for name, body in fleet.bodies.items()}
        for name, body in fleet.bodies.items():
            if body.pace < 1:
                self._disobedient[name] = fleet.time + 1.0
        for a, b in itertools.combinations(now.keys() & self._before.keys(), 2):
            gap = closest_approach(np.array([self._before[a] - self._before[b], now[a] - now[b]]))
            self.closest = min(self.closest, gap)
            excused = any(fleet.time < self._disobedient.get(name, 0) for name in (a, b))
            if gap <= (DIAMETER if excused else self._distance):
                self._fail(f"{min(a, b)} and {max(a, b)} are {gap:.3f} m apart")
        self._before = now

    def _check_plans(self):
        fleet = self.fleet
        courses = {}
        for name in fleet.bodies:
            node = fleet.node(name)
            courses[name] = node and node.station.pilot.course
        for pair in itertools.combinations(sorted(courses), 2):
            versions = [courses[name] for name in pair]
            if self._checked.get(pair) != versions or pair in self._conflicts:
                self._checked[pair] = versions
                first, second = (self._future(name, courses[name]) for name in pair)
                if closest_approach(first - second) > self._distance:
                    self._conflicts.pop(pair, None)
                    continue
                # A group's members hear the decision at different times, but before its start.
                starts = [course.start_time - EPOCH for course in versions if course]
                since = self._conflicts.setdefault(pair, max([fleet.time, *starts]))
                if fleet.time > since + fleet.scenario.timing_slack:
                    self._fail(f"{pair[0]} and {pair[1]} follow plans that conflict")

    def _future(self, name, course):
        ahead = np.arange(0, 25, 0.02)
        if course is None:
            body = self.fleet.bodies[name]
            return np.tile(body.position if body.pace < 1 else body.setpoint, (len(ahead), 1))
        return course.trajectory.mean(self.fleet.now(self.fleet.node(name)).time + ahead)

    def _check_commit(self, node, message):
        if isinstance(message, Status) and message.vote is Vote.YES:
            self._yes.setdefault(message.session, set()).add(message.robot)
        if isinstance(message, Status) and not message.committed:
            # A twin that has stood down streams nothing, so it has nothing to continue from.
            self._followed.pop((message.robot, message.incarnation), None)
        decided = isinstance(message, Session) and message.is_over
        if decided and self._decisions.setdefault(message.id, message.phase) is not message.phase:
            self._fail("one session was both committed and aborted")
        if not isinstance(message, PlanMessage) or message.stage < Stage.CERTIFIED:
            return
        key = message.robot, message.incarnation
        last = self._followed.get(key)
        if last is not None and last.version == message.version:
            return
        self._followed[key] = message
        moved = last is not None and abs(last.start_time - message.start_time) < 1e3
        if moved and "clock" not in node.station.pilot.halt_reason:
            time = message.start_time
            jump = last.plan.setpoint(time) - message.plan.setpoint(time + 1e-5)
            if np.abs(jump).max() > 1e-2:
                self._fail(f"the setpoint of {message.robot} jumps")
        if message.stage is Stage.CERTIFIED:
            session = node.station.session
            if self._decisions.get(session.id) is not Phase.COMMITTED:
                self._fail(f"{message.robot} committed with no decision")
            gone = {member.name for member in session.members if not member.basis}
            if (
                missing := (self.fleet.bodies.keys() & self.fleet.scenario.names)
                - gone
                - self._yes[session.id]
            ):
                self._fail(f"{message.robot} committed without the vote of {sorted(missing)}")

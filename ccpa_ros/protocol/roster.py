"""Who is in the fleet, and how far each can be trusted. A station's own robot is listed too."""

from __future__ import annotations

from collections import deque
from functools import lru_cache

import numpy as np

from ccpa_ros.coordination.draft import COORDINATOR
from ccpa_ros.execution.course import ball_forecast
from ccpa_ros.model.forecast import Forecast
from ccpa_ros.model.scenario import Scenario
from ccpa_ros.protocol.events import Now
from ccpa_ros.protocol.messages import MAX_ROBOTS, Departure, PlanMessage, Status
from ccpa_ros.protocol.peer import Peer
from ccpa_ros.protocol.settings import Settings
from ccpa_ros.safety.rules import Body

_INCARNATIONS = 6
_SLOWEST_SIMULATION = 10
_LONG_AGO = -1e11


class Roster:
    """The scenario's robots, and any others that have been heard.

    Attributes:
        settings: The present ones.
        silence: The time-out in steady seconds.
        departures: By name. One applies only while that robot is silent or says it is leaving.
    """

    def __init__(self, scenario: Scenario, settings: Settings, sim_time: bool) -> None:
        self.departures: dict[str, Departure] = {}
        self._scenario, self._sim_time = scenario, sim_time
        self.configure(settings)
        self._listed = scenario.names
        self.terms = shared_terms(scenario)
        self._runs: dict[str, dict[int, Peer]] = {}
        self._current: dict[str, Peer] = {}
        self._cancelled: deque[Departure] = deque(maxlen=256)

    def configure(self, settings: Settings) -> None:
        """Use ``settings`` from now on."""
        self.settings, self.silence = settings, settings.silence(self._scenario.timing_slack)

    def hear(self, status: Status, now: Now) -> bool:
        """Take a status; False if it is a repeat or stale."""
        peer = self._run(status.robot, status.incarnation, now)
        if peer is None or not peer.hear(status, now):
            return False
        self._current[status.robot] = peer
        known = self.departures.get(status.robot)
        returned = known is not None and (
            status.incarnation != known.incarnation or status.sequence > known.sequence
        )
        if returned and status.committed and not peer.is_leaving:
            self._cancelled.append(self.departures.pop(status.robot))
        for departure in status.departures:
            self.note_departure(departure, now)
        return True

    def keep(self, plan: PlanMessage, now: Now) -> bool:
        """Take a plan; False if it is a repeat or of another dimension."""
        if plan.forecast.means.shape[1] != self._scenario.dimension:
            return False
        peer = self._run(plan.robot, plan.incarnation, now)
        return peer is not None and peer.keep(plan)

    def note_departure(self, departure: Departure, now: Now) -> None:
        """Take a departure, unless the robot has been heard since."""
        name, known = departure.robot, self.departures.get(departure.robot)
        if (
            departure != known
            and departure not in self._cancelled
            and len(departure.position) in (0, self._scenario.dimension)
            and not self._is_present(name, now)
            and (known is None or _rank(departure) > _rank(known))
            and len(self.departures) < MAX_ROBOTS
        ):
            self.departures[name] = departure

    def remove(self, name: str, now: Now) -> str:
        """Note that ``name`` is off the floor. Returns why that cannot be, or ""."""
        if name not in self.names(now):
            return f"no robot is named {name!a}"
        if self._is_present(name, now):
            return f"the planner of {name} is still running: stop it first"
        last = self.departures.get(name) or self.status(name)
        heard = (last.incarnation, last.sequence) if last else (0, 0)
        self.note_departure(Departure(name, *heard), now)
        return ""

    def names(self, now: Now) -> list[str]:
        """Every robot on the floor, highest priority first; robots that joined come last."""
        heard = {
            name
            for name, peer in self._current.items()
            if name not in self._listed and name != COORDINATOR
            if self.is_live(peer, now) or any(run.followed for run in self._runs[name].values())
        }
        joined = sorted((heard | set(self.departures)) - set(self._listed))
        return [
            name
            for name in (*self._listed, *joined)
            if (gone := self.departure(name, now)) is None or gone.position
        ]

    def peer(self, name: str) -> Peer | None:
        """The incarnation that was heard last."""
        return self._current.get(name)

    def status(self, name: str) -> Status | None:
        """The status that was heard last."""
        peer = self._current.get(name)
        return peer.status if peer else None

    def live_statuses(self, now: Now) -> list[Status]:
        """Of all that are not silent, the coordinator included."""
        return [p.status for p in self._current.values() if p.status and self.is_live(p, now)]

    def is_live(self, peer: Peer, now: Now) -> bool:
        """Whether it has been heard within the time-out.

        A simulation that a busy machine slows down also slows the robots, so it earns more time.
        """
        if peer.status is None:
            return False
        if now.steady - peer.heard <= self.silence:
            return True
        slowed = self._sim_time and now.time > 0 and abs(now.time - peer.heard_time) <= self.silence
        return slowed and now.steady - peer.heard <= _SLOWEST_SIMULATION * self.silence

    def claimants(self, name: str, now: Now) -> list[Peer]:
        """The live incarnations of a name. More than one is a fault."""
        return [run for run in self._runs.get(name, {}).values() if self.is_live(run, now)]

    def departure(self, name: str, now: Now) -> Departure | None:
        """The departure that applies to ``name``, if any."""
        known = self.departures.get(name)
        return None if known is None or self._is_present(name, now) else known

    def doubt(self, name: str, now: Now) -> str:
        """Why ``name`` cannot be trusted to be on the plan that it last announced, or ""."""
        peer = self._current.get(name)
        if peer is None or peer.status is None:
            return f"waiting for {name}, which has not been heard"
        if not self.is_live(peer, now):
            return f"{name} is silent"
        if len(self._runs[name]) > 1 and len(self.claimants(name, now)) > 1:
            return f"two nodes claim the name {name}"
        if peer.status.sim_time != self._sim_time:
            return f"use_sim_time differs between this node and {name}"
        if skew := self._skew(peer):
            return f"the clock of {name} differs from this node's by {skew:+.1f} s"
        if name == COORDINATOR:
            return ""
        if not peer.status.committed:
            return f"{name} is not ready: {peer.status.hindrance}"
        return "" if peer.committed else f"no valid plan has arrived from {name}"

    def hindrance(self, name: str, now: Now) -> str:
        """Why ``name`` cannot take part in a session, or ""."""
        if doubt := self.doubt(name, now):
            return doubt
        status = self.status(name)
        assert status is not None
        if status.terms != self.terms:
            return f"{name} runs with {status.terms}, but this node with {self.terms}"
        return status.hindrance and f"{name}: {status.hindrance}"

    def first_hindrance(self, now: Now) -> str:
        """Why no session can be held, or ""."""
        voters = [name for name in self.names(now) if not self.departure(name, now)]
        if self._scenario.coordination == "priority":
            voters.append(COORDINATOR)
        return next(filter(None, (self.hindrance(name, now) for name in voters)), "")

    def last_known(self, name: str, now: Now) -> list[tuple[PlanMessage, float]]:
        """Each plan that a doubtful robot may be on, with a time that it is not behind."""
        placed = [run for run in self._runs.get(name, {}).values() if run.followed]
        latest = max(placed, key=lambda run: run.heard, default=None)
        # It may have stalled a little before it could tell.
        unnoticed = max(self._scenario.timing_slack, self.settings.odometry_timeout)
        return [
            (plan, run.confirmed - unnoticed)
            for run in placed
            if run is latest or self.is_live(run, now)
            for plan in (run.followed, run.proposal)
            if plan is not None
        ]

    def has_listened(self, name: str, now: Now) -> bool:
        """Whether ``name``, if it knows of no other robot, has given a fleet time to be heard."""
        runs = self._runs.get(name, {}).values()
        waited = any(now.steady - run.first_heard >= self.settings.discovery_time for run in runs)
        return waited or len(self.names(now)) > 1

    def forget_offsets(self) -> None:
        """After our own clock has jumped."""
        for peer in self._current.values():
            peer.offsets.clear()

    def _is_present(self, name: str, now: Now) -> bool:
        return any(not run.is_leaving for run in self.claimants(name, now))

    def _skew(self, peer: Peer) -> float:
        """A lasting clock offset in s that delay cannot explain, or 0."""
        if not peer.offsets:
            return 0.0
        limit = self.settings.max_clock_skew
        if self._sim_time:
            # There is one simulated clock, which a busy node only reads late.
            limit = max(limit, 5 * self.silence)
        if len(peer.offsets) > 2 and min(peer.offsets) > limit:
            return min(peer.offsets)
        behind = max(peer.offsets)
        return behind if behind < -limit - self.silence else 0.0

    def _run(self, name: str, incarnation: int, now: Now) -> Peer | None:
        if name not in self._runs and len(self._runs) > MAX_ROBOTS:
            return None
        runs = self._runs.setdefault(name, {})
        if incarnation not in runs:
            if len(runs) >= _INCARNATIONS:
                current = self._current.get(name)
                del runs[min(runs, key=lambda key: _worth(runs[key], current))]
            runs[incarnation] = Peer(now.steady)
        return runs[incarnation]


def shared_terms(scenario: Scenario) -> str:
    """The settings on which a fleet must agree, as text."""
    keys = (
        "criterion",
        "delta",
        "risk_per_hour",
        "split_delta",
        "timing_slack",
        "coordination",
        "resolution",
    )
    return ", ".join([f"{scenario.dimension}-D", *(f"{k}={getattr(scenario, k)}" for k in keys)])


def parked_forecast(departure: Departure) -> Forecast:
    """The moments of a departed robot."""
    return ball_forecast(_LONG_AGO, np.array(departure.position), 0.0, departure.variance)


@lru_cache(maxsize=256)
def parked_body(departure: Departure) -> Body:
    """The obstacle that a departed robot leaves behind."""
    return Body(
        departure.robot, departure.diameter, parked_forecast(departure), downwash=departure.downwash
    )


def _rank(departure: Departure) -> tuple[int, bool, int]:
    return departure.incarnation, not departure.position, departure.sequence


def _worth(run: Peer, current: Peer | None) -> tuple[bool, bool, float]:
    return run is current, run.followed is not None, run.heard

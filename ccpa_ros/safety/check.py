"""Check plans, or a user's own processes, with any detector."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from ccpa_ros.errors import InvalidValue
from ccpa_ros.model.plan import Plan
from ccpa_ros.model.scenario import Scenario
from ccpa_ros.model.trajectory import Trajectory
from ccpa_ros.model.world import World
from ccpa_ros.safety import nearby
from ccpa_ros.safety.certificate import Certificate, bodies_and_broken_limits
from ccpa_ros.safety.criteria import Criterion
from ccpa_ros.safety.detect import Conflict, examine, find_conflicts
from ccpa_ros.safety.detectors import Adaptive, Belief, Detector, Grid, Lattice, chosen
from ccpa_ros.safety.process import Process, ProcessMotion
from ccpa_ros.safety.rules import Body, Rules
from ccpa_ros.safety.sampling import Curve

_SETTLING = 10.0
"""Time constants after the last setpoint, at which sampling ends."""


@dataclass(frozen=True)
class Detection:
    """What a detector found.

    Attributes:
        conflicts: One for each pair that failed, earliest first.
        certified: Whether safety was proved. Never true for `Direct`, `Belief` or `Lattice`.
        confidence: That no conflict was missed, under the user's belief; None if there is none.
        evaluations: Of the criterion or of a bound on it.
        speeding: For each robot that breaks its speed limit, a time in s at which it does.
        accelerating: The same, for the limit on acceleration.
    """

    conflicts: tuple[Conflict, ...]
    certified: bool
    confidence: float | None
    evaluations: int
    speeding: Mapping[str, float] = field(default_factory=dict)
    accelerating: Mapping[str, float] = field(default_factory=dict)

    @property
    def problems(self) -> list[str]:
        """A sentence for each conflict and each broken limit."""
        return Certificate(self.conflicts, self.speeding, None, 0.0, {}, self.accelerating).problems

    @property
    def verdict(self) -> str:
        """One of "certified", "no conflict found" and "conflict"."""
        if self.conflicts or self.speeding or self.accelerating:
            return "conflict"
        return "certified" if self.certified else "no conflict found"


def check_plans(
    scenario: Scenario, plans: Mapping[str, Plan], detector: Detector | str = "adaptive"
) -> Detection:
    """Check ``plans`` for all t ≥ 0, as `certify` does, but with a detector of your choice.

    The sampling detectors cover the time until every robot has settled. The endless rest, and
    the limits on speed and acceleration, are always checked by proof.
    """
    detector, rules = chosen(detector), Rules.of(scenario)
    bodies, speeding, accelerating = bodies_and_broken_limits(scenario, plans)
    until = rules.timing_slack + max(
        plans[each.name].end + _SETTLING / each.plant.flow.decay_rate for each in scenario.robots
    )
    detection = _detect(bodies, _close_pairs(bodies, rules), rules, until, detector)
    conflicts = detection.conflicts
    if not isinstance(detector, Adaptive):
        known = {(conflict.robots, conflict.obstacle) for conflict in conflicts}
        parked = find_conflicts(bodies, rules, since=until - rules.timing_slack)
        conflicts += tuple(c for c in parked if (c.robots, c.obstacle) not in known)
    if conflicts or speeding or accelerating:
        return Detection(conflicts, False, None, detection.evaluations, speeding, accelerating)
    return detection


def check_processes(
    processes: Mapping[str, Process | Trajectory],
    diameters: Mapping[str, float] | float,
    until: float,
    *,
    delta: float = 0.05,
    criterion: str = "cantelli",
    world: World | None = None,
    timing_slack: float = 0.0,
    detector: Detector | str = "adaptive",
) -> Detection:
    """Check independent random trajectories from t = 0 to ``until`` s, and no further.

    Args:
        processes: By name. A `Trajectory` of one of our plants may be among them.
        diameters: In m, by name or one for all.

    The keyword arguments are the scenario's keys. A proof is as true as the given rate bounds.
    """
    if criterion == "tube":
        raise InvalidValue(
            "criterion", "tube needs a robot's plant, which a process does not give; use cantelli"
        )
    rules = Rules(Criterion(criterion, delta), world or World(), timing_slack)
    sizes = diameters if isinstance(diameters, Mapping) else dict.fromkeys(processes, diameters)
    if not processes or set(sizes) != set(processes):
        raise InvalidValue("processes", "give at least one, and exactly one diameter for each")
    motions = {name: ProcessMotion(name, process, until) for name, process in processes.items()}
    dimensions = {motion.dimension for motion in motions.values()}
    if len(dimensions) > 1:
        raise InvalidValue("processes", "all need the same number of coordinates")
    rules.world.check_dimension(dimensions.pop(), "the processes")
    bodies = [Body(name, sizes[name], motion) for name, motion in motions.items()]
    pairs = itertools.chain[tuple[Body, Body | int]](
        itertools.combinations(bodies, 2), itertools.product(bodies, range(len(rules.world.names)))
    )
    return _detect(bodies, pairs, rules, until, chosen(detector))


def _close_pairs(bodies: Sequence[Body], rules: Rules) -> Iterator[tuple[Body, Body | int]]:
    for own, other in nearby.close_pairs(bodies, rules, 0.0):
        yield bodies[own], bodies[other]
    for body in bodies:
        found = [parts.owners for _, parts in nearby.close_obstacles(body, rules, 0.0)]
        for obstacle in sorted({owner for owners in found for owner in owners.tolist()}):
            yield body, obstacle


def _detect(
    bodies: Sequence[Body],
    pairs: Iterable[tuple[Body, Body | int]],
    rules: Rules,
    until: float,
    detector: Detector,
) -> Detection:
    if isinstance(detector, Adaptive):
        findings = examine(bodies, rules, with_margin=False)
        return Detection(
            tuple(findings.conflicts), not findings.conflicts, None, findings.evaluations
        )
    conflicts, evaluations = [], 0
    for own, other in pairs:
        time, undecided, count = detector.search(Curve(own, other, rules, until))
        evaluations += count
        if time is not None and isinstance(other, Body):
            conflicts.append(Conflict((own.name, other.name), time, None, undecided))
        elif time is not None and isinstance(other, int):
            obstacle = rules.world.names[other]
            conflicts.append(Conflict((own.name,), time, obstacle, undecided))
    conflicts.sort(key=lambda conflict: (conflict.t, conflict.robots))
    # The lattice's theorem is about one time axis, and a slack adds a second.
    believed = isinstance(detector, Belief) or not rules.timing_slack
    confidence = None
    if isinstance(detector, Belief | Lattice) and believed and not conflicts:
        confidence = detector.confidence
    proved = isinstance(detector, Grid) and not conflicts
    return Detection(tuple(conflicts), proved, confidence, evaluations)

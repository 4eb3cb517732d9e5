"""The adaptive detector: prove that the criterion is positive for all time, or find where not.

It is the paper's Algorithm 2 with local bounds: evaluate where the bound is lowest, discard the
intervals whose lower bound is positive, and split the rest. All open intervals advance together.
Whatever stays undecided is a conflict.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ccpa_ros.model.motion import halves
from ccpa_ros.model.parts import Parts
from ccpa_ros.model.values import Array, Indices, Mask
from ccpa_ros.safety import nearby
from ccpa_ros.safety.lower_bounds import Encounters
from ccpa_ros.safety.rules import Body, Rules

ZERO = 1e-9
"""A margin of at most this many metres counts as a conflict."""

_MARGIN_PRECISION = 1e-4
_MAX_DEPTH = 200
_BUDGET, _BUDGET_PER_CELL = 400_000, 200
"""The splits that one pair may take: a fixed number, and more for each cell that it starts with."""

_RATION = 256
_BATCH_CELLS = 20_000


@dataclass(frozen=True)
class Conflict:
    """A pair that could not be certified.

    Attributes:
        robots: Two names, or one if the conflict is with ``obstacle``.
        t: The earliest time found, in s, on the first robot's plan.
        obstacle: A name from `World.names`, or None.
        undecided: Whether the search gave up, in place of finding a violation.
    """

    robots: tuple[str, ...]
    t: float
    obstacle: str | None = None
    undecided: bool = False

    def __str__(self) -> str:
        verdict = "cannot be shown to be clear" if self.undecided else "are in conflict"
        parties = " and ".join([*self.robots, *filter(None, [self.obstacle])])
        return f"{parties} {verdict} at t = {self.t:.3f} s"


@dataclass(frozen=True)
class Margin:
    """The criterion's ``value`` in m at time ``t``, for a pair named as in `Conflict`."""

    value: float
    robots: tuple[str, ...]
    t: float
    obstacle: str | None = None


@dataclass
class Findings:
    """The conflicts, earliest first; the smallest margin, if asked for; and the work done.

    ``evaluations`` counts each bound on an interval and each value at an instant as one.
    """

    conflicts: list[Conflict] = field(default_factory=list)
    closest: Margin | None = None
    evaluations: int = 0


def find_conflicts(
    bodies: Sequence[Body],
    rules: Rules,
    only: str | None = None,
    since: float = 0.0,
    resolution: float = 1e-4,
) -> list[Conflict]:
    """One conflict for each pair that is not certified for all t ≥ ``since``, earliest first.

    With ``only``, just that robot is checked, against the other bodies and the world.
    Each time is within ``resolution`` s of the pair's first violation, unless the margin hugs zero
    for long before it. The verdict does not depend on ``resolution``, and inf is fastest.
    """
    return _Search(bodies, rules, only, since, resolution, lookout=None).run().conflicts


def examine(
    bodies: Sequence[Body], rules: Rules, with_margin: bool = True, resolution: float = 1e-4
) -> Findings:
    """Find every conflict from t = 0 on, and the smallest margin to about 0.1 mm or 0.1%."""
    lookout = max(body.diameter for body in bodies) if with_margin else None
    while True:
        findings = _Search(bodies, rules, None, 0.0, resolution, lookout).run()
        alone = len(bodies) == 1 and rules.world.is_empty
        if lookout is None or alone or (findings.closest and findings.closest.value <= lookout):
            return findings
        lookout = findings.closest.value * 1.01 if findings.closest else lookout * 4


class _Candidates(NamedTuple):
    """Cells (k, 4) of body ``own`` with ``others`` (k,), numbered as in `Encounters`."""

    own: int
    others: Indices
    cells: Array
    parts: Parts | None = None


@dataclass
class _Search:
    bodies: Sequence[Body]
    rules: Rules
    only: str | None
    since: float
    resolution: float
    lookout: float | None
    findings: Findings = field(default_factory=Findings)

    def run(self) -> Findings:
        # Nothing is known of a robot before its motion begins.
        self.findings.conflicts += [
            Conflict((body.name,), self.since, "the time before its plan begins", undecided=True)
            for body in self.bodies
            if not body.swept and body.pieces[0][0] > self.since
        ]
        batch: list[_Candidates] = []
        waiting = 0
        for found in self._candidates():
            batch.append(found)
            waiting += len(found.cells)
            if waiting > _BATCH_CELLS:
                self._refine(batch)
                batch, waiting = [], 0
        if waiting:
            self._refine(batch)
        # A pair with very many cells comes in several parts; its best-founded conflict is kept.
        ranked = sorted(self.findings.conflicts, key=lambda c: (c.undecided, c.t), reverse=True)
        kept = {(conflict.robots, conflict.obstacle): conflict for conflict in ranked}
        self.findings.conflicts = sorted(kept.values(), key=lambda c: (c.t, c.robots))
        return self.findings

    def _candidates(self) -> Iterator[_Candidates]:
        bodies, rules = self.bodies, self.rules
        if self.only is None:
            checked = list(range(len(bodies)))
            pairs = nearby.close_pairs(bodies, rules, self._reach())
        else:
            checked = [[body.name for body in bodies].index(self.only)]
            pairs = [(checked[0], other) for other in range(len(bodies)) if other != checked[0]]
        for own, other in pairs:
            for cells in nearby.close_pieces(bodies[own], bodies[other], rules, self._reach()):
                cells = self._still_to_come(cells, bodies[own])
                yield _Candidates(own, np.full(len(cells), other), cells)
        for own in checked:
            for cells, parts in nearby.close_obstacles(
                bodies[own], rules, self._reach(), self.since
            ):
                yield _Candidates(own, len(bodies) + parts.owners, cells, parts)

    def _still_to_come(self, cells: Array, own: Body) -> Array:
        """The parts of ``cells`` in which a robot under check is at ``since`` or later."""
        if own.swept:
            return cells
        mirrored = cells[cells[:, 0] < self.since] if self.only is None else cells[:0].copy()
        mirrored[:, 1] = np.minimum(mirrored[:, 1], self.since)
        mirrored[:, 2] = np.maximum(mirrored[:, 2], self.since)
        cells[:, 0] = np.maximum(cells[:, 0], self.since)
        return np.concatenate([cells, mirrored])

    def _refine(self, batch: list[_Candidates]) -> None:
        count = len(self.bodies) + len(self.rules.world.names)
        codes = np.concatenate([each.own * count + each.others for each in batch])
        codes, pair_of, sizes = np.unique(codes, return_inverse=True, return_counts=True)
        pairs = np.column_stack(np.divmod(codes, count))
        obstacles = [each.parts for each in batch if each.parts is not None]
        encounters = Encounters(self.bodies, pairs, pair_of, obstacles, self.rules)
        rows, cells = encounters.tighten(
            np.arange(len(pair_of)), np.concatenate([each.cells for each in batch])
        )
        budgets = _BUDGET + _BUDGET_PER_CELL * sizes
        violated, abandoned = np.full((2, len(pairs)), np.inf)
        stack = [(0, rows, cells)]
        while stack:
            depth, rows, cells = stack.pop()
            if len(rows) > 2 * _BATCH_CELLS:
                # Going deep into one half first bounds the memory.
                half = len(rows) // 2
                stack += [(depth, rows[half:], cells[half:]), (depth, rows[:half], cells[:half])]
                continue
            if len(rows) == 0:
                continue
            bounds = encounters.lower_bounds(rows, cells)
            self.findings.evaluations += len(rows)
            probed = (bounds.values <= ZERO) | (bounds.values < self._margin_to_beat())
            if not probed.any():
                continue
            rows, cells = rows[probed], cells[probed]
            lowest, times, blur = (column[probed] for column in bounds)
            exact = encounters.lower_bounds(rows, np.repeat(times, 2, axis=1))
            self.findings.evaluations += len(rows)
            bad = exact.values <= ZERO
            whose = pair_of[rows]
            np.minimum.at(violated, whose[bad], times[bad, 0])
            self._note_closest(pairs, whose, times[:, 0], exact.values)

            # Every cell that the verdict hangs on is split, or else its pair is a conflict. Those
            # that could only improve a conflict's time, or the smallest margin, are rationed.
            first = np.minimum(violated, abandoned)[whose]
            needed = (lowest <= ZERO) & np.isinf(first)
            earlier = (lowest <= ZERO) & ~needed & (cells[:, 0] + self.resolution < first)
            earlier = _best_few(earlier, cells[:, 0], whose)
            closer = _best_few(lowest < self._margin_to_beat(), exact.values, np.zeros_like(rows))

            sides = np.where(bad & earlier, 0, (blur - exact.blur).argmax(axis=1))
            left, right, splittable = _split(cells, sides, self.since)
            budgets -= np.bincount(whose[needed], minlength=len(pairs))
            splittable &= (budgets[whose] >= 0) & (depth < _MAX_DEPTH)
            stuck = needed & ~splittable
            np.minimum.at(abandoned, whose[stuck], cells[stuck, 0])
            wanted = (needed | earlier | closer) & splittable
            both = np.concatenate([left[wanted], right[wanted]])
            stack.append((depth + 1, *encounters.tighten(np.tile(rows[wanted], 2), both)))
        for row in np.flatnonzero(np.isfinite(violated) | np.isfinite(abandoned)):
            robots, obstacle = self._names(pairs[row])
            undecided = bool(np.isinf(violated[row]))
            time = float(abandoned[row] if undecided else violated[row])
            self.findings.conflicts.append(Conflict(robots, time, obstacle, undecided))

    def _reach(self) -> float:
        """Pieces whose boxes are further apart than this, in m, are of no interest."""
        return max(min(self.lookout or 0.0, self._margin_to_beat()), 0.0)

    def _margin_to_beat(self) -> float:
        """Cells whose lower bound is below this may hold a smaller margin than any seen so far."""
        if self.lookout is None:
            return -np.inf
        if self.findings.closest is None:
            return np.inf
        value = self.findings.closest.value
        return value - max(_MARGIN_PRECISION, 1e-3 * abs(value))

    def _note_closest(self, pairs: Indices, whose: Indices, times: Array, values: Array) -> None:
        best, known = int(values.argmin()), self.findings.closest
        if self.lookout is not None and (known is None or values[best] < known.value):
            robots, obstacle = self._names(pairs[whose[best]])
            self.findings.closest = Margin(
                float(values[best]), robots, float(times[best]), obstacle
            )

    def _names(self, pair: Indices) -> tuple[tuple[str, ...], str | None]:
        own, other = pair.tolist()
        if other < len(self.bodies):
            return (self.bodies[own].name, self.bodies[other].name), None
        return (self.bodies[own].name,), self.rules.world.names[other - len(self.bodies)]


def _best_few(chosen: Mask, scores: Array, groups: Indices) -> Mask:
    """Of the chosen cells, those whose scores are among the lowest of their group."""
    if chosen.sum() <= _RATION:
        return chosen
    order = np.flatnonzero(chosen)[np.lexsort((scores[chosen], groups[chosen]))]
    ranks = np.arange(len(order)) - np.searchsorted(groups[order], groups[order])
    few = np.zeros_like(chosen)
    few[order[ranks < _RATION]] = True
    return few


def _split(cells: Array, sides: Indices, origin: float) -> tuple[Array, Array, Mask]:
    """Halve each cell along one robot's time; also say where the halves are smaller."""
    cell = np.arange(len(cells))
    starts, ends = cells[cell, 2 * sides], cells[cell, 2 * sides + 1]
    middles = halves(starts, ends, np.full_like(starts, origin))
    left, right = cells.copy(), cells.copy()
    left[cell, 2 * sides + 1] = right[cell, 2 * sides] = middles
    return left, right, (starts < middles) & (middles < ends)

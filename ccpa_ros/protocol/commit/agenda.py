"""Whose turn it is to change plans, and with whom. Every node works it out from the statuses.

Nothing here bears on safety: two nodes that disagree only waste a transaction.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

from ccpa_ros.execution.inputs import Now
from ccpa_ros.protocol.knowledge.view import View
from ccpa_ros.protocol.messages import NOT_YET, Stage, Status

LARGEST_GROUP = 8
"""Robots that replan together for one blocked goal. A fleet of no more sets off together."""

_PATIENCE = 3.0
"""Steady seconds for which a request lets others go first, unless they are at work."""

_LAUNCH_PATIENCE = 10.0
"""Likewise for the other robots to get ready for the launch."""


class Item(NamedTuple):
    """A transaction that is due: for ``applicant``, among ``names``."""

    applicant: str
    names: frozenset[str]
    is_launch: bool = False


def due(view: View, busy: Collection[str], waited: Mapping[str, float], now: Now) -> Iterator[Item]:
    """The transactions that can be opened now, oldest request first.

    A request keeps the robots that it needs, and those that keep overtaking it, from starting
    anything younger. ``waited`` gives the steady seconds for which each has been free to go.
    """
    robots = view.membership.sound
    asking = sorted(filter(is_asking, robots.values()), key=lambda s: (s.waiting_since, s.robot))
    taken = {*busy, *(name for name, status in robots.items() if status.engaged)}
    unready = {name for name, status in robots.items() if status.not_ready or not status.movable}
    launchers = _launchers(view)
    is_gathering = bool(launchers) and _is_gathering(view, unready, now)
    reserved: set[str] = set()
    overtaking: set[str] = set()
    for status in asking:
        name, age = status.robot, waited.get(status.robot, 0.0)
        if name in unready or name in overtaking:
            continue
        if name in taken:
            overtaking.update(status.rivals)
            continue
        if name in launchers:
            is_joint = _is_joint(view, [robots[each] for each in launchers])
            is_held = is_joint and any(not robots[each].movable for each in launchers)
            if is_held or (is_gathering and age < _LAUNCH_PATIENCE):
                continue
            if is_joint:
                if not launchers & taken:
                    yield Item(name, frozenset(launchers - unready), True)
                taken |= launchers
                continue
        group = _closure(name, robots, unready)
        if age < _PATIENCE:
            if name in reserved or _can_follow(name, group, robots, unready):
                continue
            reserved |= {*group, *status.rivals}
            if group & taken:
                continue
        elif age < 2 * _PATIENCE and group & taken:
            reserved |= group
            continue
        yield Item(name, frozenset(group - taken))
        taken |= group


def is_asking(status: Status) -> bool:
    """Whether the robot asks for a transaction."""
    return status.replan_requested and status.waiting_since < NOT_YET


def _launchers(view: View) -> set[str]:
    """The robots that still wait with their scenario's goals, while nobody has set off."""
    statuses = view.membership.sound.values()
    names = {each.robot for each in statuses if each.replan_requested and not each.waiting_since}
    entries = view.ledger.entries.values()
    return names if names and all(each.followed.stage is Stage.HOLD for each in entries) else set()


def _is_gathering(view: View, unready: set[str], now: Now) -> bool:
    """Whether some robot may yet ask to be launched with the others.

    It does not ask without odometry, and its first claim can overtake the status in which it does.
    One that has only just fallen silent is waited for: a busy machine may have held up either node.
    """
    membership = view.membership
    lately = now.steady - view.timing.far_silence - _PATIENCE
    return any(
        name in unready and membership.sound[name].replan_requested
        if name in membership.sound
        else name in membership.live
        or membership.last_status(name) is None
        or membership.heard(name) > lately
        for name in membership.members
    )


def _is_joint(view: View, launchers: list[Status]) -> bool:
    """Whether one negotiation for all, as in `ccpa plan`, is worth the wait.

    It is for a small fleet, for the paper's methods, and for a crowd that swaps places.
    """
    scenario = view.scenario
    is_crowd = 2 * sum(bool(status.blockers) for status in launchers) > len(launchers)
    is_paper = scenario.resolution != "route" or scenario.coordination == "none"
    return len(launchers) <= LARGEST_GROUP or is_crowd or is_paper


def _closure(name: str, robots: Mapping[str, Status], unready: set[str]) -> set[str]:
    """The robot, those in its way, those in theirs, and so on."""
    group, queue = {name}, [name]
    while queue:
        for blocker in robots[queue.pop()].blockers:
            if blocker in robots and blocker not in group and blocker not in unready:
                group.add(blocker)
                queue.append(blocker)
    return group


def _can_follow(
    name: str, group: set[str], robots: Mapping[str, Status], unready: set[str]
) -> bool:
    """Whether a robot in its way is about to leave for goals of its own, without our help."""
    return any(
        blocker in robots
        and robots[blocker].replan_requested
        and (blocker not in group or name not in _closure(blocker, robots, unready))
        for blocker in robots[name].blockers
    )

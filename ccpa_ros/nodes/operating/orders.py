"""Stops or resumes a fleet, and believes only the robots' own reports that it has."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from typing import Any, NamedTuple

from rclpy.node import Node
from std_srvs.srv import Trigger

from ccpa_ros.nodes.common import graph
from ccpa_ros.nodes.operating.survey import Survey, in_order

_LOOK_PERIOD = 0.02

_STOP_AGAIN = 0.5
"""Seconds. A stop goes out before discovery is complete, and a repeat of it is harmless."""

_RESUME_AGAIN = 6.0
"""Seconds; longer than a server waits before it answers that it could not resume."""


class Effect(NamedTuple):
    """What an order has done.

    Attributes:
        obeyed: The robots that report its effect.
        pending: Those that report something else.
        unheard: Those that report nothing, so that nobody knows.
    """

    obeyed: list[str]
    pending: list[str]
    unheard: list[str]


def give_order(
    node: Node, stop: bool, wait: float, timeout: float, progress: Callable[[str], None]
) -> Effect:
    """``wait`` s are allowed for finding the fleet, and ``timeout`` s for the effect."""
    client = node.create_client(Trigger, graph.STOP if stop else graph.RESUME)
    survey = Survey(node)
    calls: list[Any] = []
    due = -math.inf

    def knows(facts: dict[str, str]) -> bool:
        return facts.get("stopped", "").lower() == ("true" if stop else "false")

    def call() -> None:
        nonlocal due
        # Once anyone has resumed, a repeat could only undo somebody else's newer stop.
        informed = [knows(facts) for facts in survey.robots.values()]
        is_spreading = calls and informed and (all(informed) if stop else any(informed))
        if not is_spreading and time.monotonic() > due and client.service_is_ready():
            due = time.monotonic() + (_STOP_AGAIN if stop else _RESUME_AGAIN)
            calls.append(client.call_async(Trigger.Request()))

    def pending() -> list[str]:
        return in_order(
            name
            for name, facts in survey.robots.items()
            if not survey.is_silent(name)
            and (not knows(facts) or (stop and facts.get("state") == "moving"))
        )

    def is_done() -> bool:
        if waiting := pending():
            progress(f"waiting for {', '.join(waiting)}")
        return bool(calls) and not waiting

    if not stop:
        survey.call_the_roll(wait)
    node.create_timer(_LOOK_PERIOD, call)
    if stop:
        survey.call_the_roll(wait)
    survey.wait(is_done, timeout)
    waiting, unheard = pending(), survey.unheard()
    return Effect(in_order(survey.robots.keys() - {*waiting, *unheard}), waiting, unheard)

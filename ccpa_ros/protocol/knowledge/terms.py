"""What all the nodes of a fleet must share, as the text that each status carries."""

from __future__ import annotations

from ccpa_ros.model.scenario import Scenario

PROTOCOL = "protocol=2"
"""Changes with each release whose planners cannot work with those before."""

_KEYS = (
    "criterion",
    "delta",
    "risk_per_hour",
    "split_delta",
    "timing_slack",
    "coordination",
    "resolution",
)
_WORLD = "world="


def shared_terms(scenario: Scenario) -> str:
    """The terms that ``scenario`` sets."""
    rules = [f"{key}={getattr(scenario, key)}" for key in _KEYS]
    world = _WORLD + scenario.world.digest[:16]
    return ", ".join([PROTOCOL, f"{scenario.dimension}-D", *rules, world])


def disagreement(name: str, theirs: str, ours: str) -> str:
    """How the terms of the node ``name`` differ from ours, in words."""
    their_parts, our_parts = theirs.split(", "), ours.split(", ")
    if PROTOCOL not in their_parts:
        return f"{name} runs another release of ccpa_ros: install the same one on every robot"
    odd = [part for part in their_parts if part not in our_parts]
    if all(part.startswith(_WORLD) for part in odd):
        return f"the world of {name} differs from this node's: compare obstacles, bounds and maps"
    own = [part for part in our_parts if part not in their_parts]
    return f"{name} runs with {', '.join(odd)}, but this node with {', '.join(own)}"

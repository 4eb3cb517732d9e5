"""A certificate, in words and as JSON."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

from ccpa_ros.cli.console import counted, print_list
from ccpa_ros.model.scenario import Scenario
from ccpa_ros.safety.certificate import Certificate
from ccpa_ros.safety.detect import Conflict, Margin


def certificate_data(scenario: Scenario, certificate: Certificate) -> dict[str, Any]:
    """The keys that ``--json`` prints."""
    closest = certificate.closest
    return {
        **findings_data(
            scenario, certificate.certified, certificate.conflicts, certificate.speeding
        ),
        "smallest_margin": closest and {"margin": closest.value, **_event(closest)},
        "pair_delta": certificate.pair_delta,
        "robot_bounds": {name: certificate.robot_bounds.get(name) for name in scenario.names},
    }


def findings_data(
    scenario: Scenario,
    certified: bool,
    conflicts: Iterable[Conflict],
    speeding: Mapping[str, float],
) -> dict[str, Any]:
    """The keys that every detector can fill."""
    return {
        "certified": certified,
        "conflicts": [_event(each) | {"undecided": each.undecided} for each in conflicts],
        "speed_violations": [
            {"robot": name, "t": t, "max_speed": scenario.robot(name).max_speed}
            for name, t in speeding.items()
        ],
        "criterion": scenario.criterion,
        "delta": scenario.delta,
        "timing_slack": scenario.timing_slack,
    }


def print_certificate(scenario: Scenario, certificate: Certificate) -> None:
    """The verdict, what it rests on, and the smallest margin."""
    slack = f", timing slack {scenario.timing_slack:g} s" if scenario.timing_slack else ""
    if certificate.certified:
        print(f"certified: {counted(len(scenario.robots), 'robot')} ({scenario.criterion}{slack})")
        print(
            f"  each pair collides with probability under {certificate.pair_delta:.3g} "
            "at any one instant; that is no bound on a whole run"
        )
    else:
        print(f"not certified ({scenario.criterion}, delta {certificate.pair_delta:.3g}{slack})")
        print_list(certificate.problems)
    if (closest := certificate.closest) is not None:
        pair = " and ".join([*closest.robots, *filter(None, [closest.obstacle])])
        print(f"smallest margin: {closest.value:.4g} m, between {pair} at t = {closest.t:.3f} s")


def print_robot_bounds(scenario: Scenario, certificate: Certificate) -> None:
    """Each robot's bound on touching any other robot."""
    bounds = certificate.robot_bounds
    if len(scenario.robots) < 2 or not bounds:
        return
    print("probability of touching any other robot at one instant:")
    print_list(
        [
            f"{name}: at most {bounds[name]:.3g}" if name in bounds else f"{name}: no bound"
            for name in sorted(scenario.names, key=lambda name: -bounds.get(name, 2.0))
        ]
    )


def _event(event: Conflict | Margin) -> dict[str, Any]:
    obstacle = {} if event.obstacle is None else {"obstacle": event.obstacle}
    return {"robots": list(event.robots), **obstacle, "t": event.t}

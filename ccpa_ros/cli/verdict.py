"""A certificate, in words and as JSON."""

from __future__ import annotations

from typing import Any

from ccpa_ros.cli.console import counted, print_list
from ccpa_ros.model.scenario import Scenario
from ccpa_ros.safety.certificate import Certificate
from ccpa_ros.safety.check import Detection
from ccpa_ros.safety.detect import Conflict, Margin


def certificate_data(scenario: Scenario, certificate: Certificate) -> dict[str, Any]:
    """The keys that ``--json`` prints."""
    closest = certificate.closest
    whole_run = {"risk_per_hour": scenario.risk_per_hour, "run_risk": certificate.run_risk}
    return {
        **findings_data(scenario, certificate),
        "smallest_margin": closest and {"margin": closest.value, **_event(closest)},
        "pair_delta": certificate.pair_delta,
        "robot_bounds": {name: certificate.robot_bounds.get(name) for name in scenario.names},
        **(whole_run if scenario.criterion == "tube" else {}),
    }


def findings_data(scenario: Scenario, found: Certificate | Detection) -> dict[str, Any]:
    """The keys that every detector can fill."""
    return {
        "certified": found.certified,
        "conflicts": [_event(each) | {"undecided": each.undecided} for each in found.conflicts],
        "speed_violations": [
            {"robot": name, "t": t, "max_speed": scenario.robot(name).max_speed}
            for name, t in found.speeding.items()
        ],
        "acceleration_violations": [
            {"robot": name, "t": t, "max_acceleration": scenario.robot(name).max_acceleration}
            for name, t in found.accelerating.items()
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
        if certificate.run_risk is None:
            print(
                f"  each pair collides with probability under {certificate.pair_delta:.3g} "
                "at any one instant; that is no bound on a whole run"
            )
        else:
            print(
                f"  anything touches during the plan with probability under "
                f"{certificate.run_risk:.3g}, at {scenario.risk_per_hour:g} per robot and hour"
            )
    else:
        bound = f"delta {certificate.pair_delta:.3g}"
        if scenario.criterion == "tube":
            bound = f"risk {scenario.risk_per_hour:g} per hour"
        print(f"not certified ({scenario.criterion}, {bound}{slack})")
        print_list(certificate.problems)
    if (closest := certificate.closest) is not None:
        pair = " and ".join([*closest.robots, *filter(None, [closest.obstacle])])
        print(f"smallest margin: {closest.value:.4g} m, between {pair} at t = {closest.t:.3f} s")


def print_robot_bounds(scenario: Scenario, certificate: Certificate) -> None:
    """Each robot's bound on touching any other robot."""
    bounds = certificate.robot_bounds
    if len(scenario.robots) < 2 or not bounds or scenario.criterion == "tube":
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

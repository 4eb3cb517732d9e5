"""`ccpa status`: what each robot of a running fleet is doing, and why."""

from __future__ import annotations

import argparse
from collections.abc import Mapping
from typing import Any

from ccpa_ros.cli import fleet
from ccpa_ros.cli.console import SUCCESS, print_json
from ccpa_ros.files.text import plain

_POSITION_PATIENCE = 2.0
"""Seconds. A robot without odometry never gives a position."""

add_arguments = fleet.add_fleet_arguments


def run(args: argparse.Namespace) -> int:
    """Succeed if a fleet answers, whatever its state."""
    with fleet.join_ros("status") as node:
        from ccpa_ros.nodes.operating.survey import Survey, in_order

        survey = Survey(node)
        survey.call_the_roll(args.wait)
        heard = in_order(survey.robots)
        for name in heard:
            survey.locate(name)
        survey.wait(lambda: len(survey.positions) == len(heard), _POSITION_PATIENCE)
        unheard = survey.unheard()
    robots = {
        name: {**survey.robots[name], "position": survey.positions.get(name)} for name in heard
    }
    if args.json:
        print_json({"robots": robots, "unheard": unheard, **survey.others})
        return SUCCESS
    flat = not any(z for _, _, z in survey.positions.values())
    rows = [_row(name, facts, 2 if flat else 3) for name, facts in robots.items()]
    rows += [[name, "silent", "-", "-", "no word from its planner"] for name in unheard]
    _print_table([["ROBOT", "STATE", "POSITION", "LAST GOAL", "REASON"], *rows])
    if any(facts.get("stopped", "").lower() == "true" for facts in survey.robots.values()):
        print("the fleet is stopped; ccpa resume lets it go on")
    for name, facts in survey.others.items():
        print(plain(f"{name}: {facts['message']}"))
    return SUCCESS


def _row(name: str, facts: Mapping[str, Any], axes: int) -> list[str]:
    position = ", ".join(f"{value:.2f}" for value in (facts["position"] or ())[:axes])
    refusal = facts.get("refusal") and f"a goal was refused, {facts['refusal']}"
    reason = "; ".join(filter(None, [facts.get("reason") or facts.get("result_reason"), refusal]))
    return [name, facts.get("state", "-"), position or "-", facts["result"] or "-", reason]


def _print_table(rows: list[list[str]]) -> None:
    rows = [[plain(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(map(str.ljust, row, widths)).rstrip())

"""The launch files' arguments, and what they mean."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ccpa_ros.connection import names
from ccpa_ros.errors import InvalidValue
from ccpa_ros.examples.experiments import exp3
from ccpa_ros.files.fields import Field
from ccpa_ros.files.scenario import load_scenario
from ccpa_ros.launching import rviz
from ccpa_ros.launching.processes import Options
from ccpa_ros.model.scenario import COORDINATIONS, CRITERIA, RESOLUTIONS, Scenario, check_choice

Arguments = dict[str, tuple[str | None, str]]
"""Each argument's default (None if it must be given) and description."""

_COMMON: Arguments = {
    "coordination": ("", f"{' | '.join(COORDINATIONS)}; empty for the scenario's"),
    "criterion": ("", f"{' | '.join(CRITERIA)}; empty for the scenario's"),
    "resolution": ("", f"{' | '.join(RESOLUTIONS)}; empty for the scenario's"),
    "delta": ("", "bound on one pair's collision probability at one instant"),
    "seed": ("", "seed of the planners and the simulator; empty for the scenario's"),
    "params_file": ("", "a ROS parameter file for every node"),
    "namespace": ("", "of the whole fleet: its nodes, topics, services and actions"),
    "use_sim_time": ("auto", "true | false | auto: true if our simulator runs"),
}
_SIMULATED: Arguments = {
    **_COMMON,
    "rviz": ("auto", "true | false | auto: where it is installed and there is a display"),
    "stay": ("auto", "true | false | auto: keep running for new goals if RViz is open"),
    "real_time_factor": ("", "how fast the simulator may run; empty for 1"),
    "processes": ("", "how many processes the planners share; empty for one each up to 12"),
    "network": ("false", "let a simulated run's DDS leave this machine"),
}
_SCENARIO: Arguments = {"scenario": (None, "a scenario file, or the name of a shipped one")}
_STAY: Arguments = {"stay": ("true", "keep running for new goals")}

ARGUMENTS: dict[str, Arguments] = {
    "exp1": _SIMULATED,
    "exp2": _SIMULATED,
    "exp3": {"robots": ("5", "how many robots cross the circle"), **_SIMULATED},
    "fleet": {**_SCENARIO, **_SIMULATED, **_STAY, "sim": ("true", "start the simulator")},
    "robot": {
        **_SCENARIO,
        "robot": (None, "the robot of the scenario that runs here"),
        **_COMMON,
        **_STAY,
        "rviz": ("false", _SIMULATED["rviz"][1]),
    },
}


def interpret(
    launch_file: str, given: Mapping[str, str], pushed: str = ""
) -> tuple[Scenario, Options]:
    """The run that ``given`` arguments ask ``launch_file`` for, within the namespace ``pushed``."""
    values = {key: given.get(key, default) for key, (default, _) in ARGUMENTS[launch_file].items()}

    def read(key: str, kind: str) -> Any:
        try:
            return getattr(Field(values[key]), kind)() if values.get(key) else None
        except InvalidValue as error:
            raise InvalidValue(key, error.problem) from None

    def switch(key: str, auto: Any) -> Any:
        value = (values.get(key) or "auto").lower()
        check_choice(key, value, ("true", "false", "auto"))
        return auto if value == "auto" else value == "true"

    changes = {key: read(key, "text") for key in ("coordination", "criterion", "resolution")}
    changes |= {"delta": read("delta", "number"), "seed": read("seed", "integer")}
    changes = {key: value for key, value in changes.items() if value is not None}
    scenario = replace(load_scenario(values.get("scenario") or launch_file), **changes)
    if launch_file == "exp3":
        scenario = replace(exp3(read("robots", "integer") or 0, scenario.seed), **changes)

    with_rviz = switch("rviz", rviz.available())
    robots = [robot] if (robot := values.get("robot")) else list(scenario.names)
    return scenario, Options(
        simulate=switch("sim", True),
        robot=robot,
        stay=switch("stay", with_rviz),
        network=switch("network", False),
        rviz=with_rviz,
        params_file=values["params_file"] or None,
        real_time_factor=read("real_time_factor", "number"),
        planner_processes=read("processes", "integer"),
        namespace=_fleet_namespace(pushed, values["namespace"] or "", robots),
        use_sim_time=switch("use_sim_time", None),
    )


def _fleet_namespace(pushed: str, given: str, robots: list[str]) -> str:
    """``robots`` are those that start here."""
    whole, inner = names.absolute(pushed), names.check_namespace("namespace", given)
    if inner and given.startswith("/"):
        whole = inner
    elif not whole.endswith(inner):
        # Unless a file that includes ours has pushed its own argument `namespace`, as Nav2's do.
        whole += inner
    if len(robots) == 1:
        # A robot's own bring-up pushes the robot's name, which its names hold already.
        whole = whole.removesuffix(f"/{robots[0]}")
    return whole or names.check_namespace(names.VARIABLE, names.namespace())

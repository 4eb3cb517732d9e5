"""Lists what users can rely on, one fact a line. It runs unchanged on any release.

To pin a new release: python test/released/surface.py > test/released/VERSION.txt
"""

import argparse
import contextlib
import importlib
import inspect
import io
import json
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

import ccpa_ros
from ccpa_ros.cli.main import COMMANDS, main
from ccpa_ros.files.scenario import ROBOT_KEYS, SCENARIO_KEYS, TUNING, shipped_scenarios
from ccpa_ros.launching.launch_files import ARGUMENTS
from ccpa_ros.locations import share_directory

SWAP = {
    "coordination": "priority",
    "defaults": {"diameter": 0.5, "gain": 3.0, "noise": 0.0025, "max_speed": 2.0},
    "robots": [
        {"name": "red", "start": [-1, 0], "goal": [1, 0]},
        {"name": "blue", "start": [-1, 2], "goal": [1, 2]},
    ],
}
ATTRIBUTES = {
    "scenario": "names dimension robot world",
    "moments": "mean velocity covariance",
    "plan": "times positions ramps setpoint",
    "outcome": "certified plans certificate failure arrivals missed_goals rounds social_cost",
    "certificate": "certified problems conflicts speeding closest pair_delta robot_bounds",
    "margin": "value robots t obstacle",
    "detection": "verdict certified confidence conflicts speeding problems evaluations",
    "report": "collision_rate per_run per_instant path_length goal_error",
    "rate": "share interval",
}


def functions():
    for name in ccpa_ros.__all__:
        yield name
        if name in ("CcpaError", "Process"):
            continue
        for index, each in enumerate(
            inspect.signature(getattr(ccpa_ros, name)).parameters.values()
        ):
            place = "keyword" if each.kind in (each.KEYWORD_ONLY, each.VAR_KEYWORD) else index
            plain = isinstance(each.default, int | float | str | tuple | None)
            yield f"{name} {place} {each.name}" + (f"={each.default!r}" if plain else "")


def attributes():
    scenario = ccpa_ros.scenario_from_data(SWAP)
    outcome = ccpa_ros.plan(scenario)
    report = ccpa_ros.simulate(scenario, outcome.plans, draws=2)
    objects = {
        "scenario": scenario,
        "moments": scenario.robot("red").follow(outcome.plans["red"]),
        "plan": outcome.plans["red"],
        "outcome": outcome,
        "certificate": outcome.certificate,
        "margin": outcome.certificate.closest,
        "detection": ccpa_ros.check_plans(scenario, outcome.plans, "grid"),
        "report": report,
        "rate": report.per_run,
    }
    for kind, names in ATTRIBUTES.items():
        yield from (f"{kind}.{name}" for name in names.split() if hasattr(objects[kind], name))


def flags():
    for command in COMMANDS:
        parser = argparse.ArgumentParser(add_help=False)
        importlib.import_module(f"ccpa_ros.cli.{command}").add_arguments(parser)
        for action in parser._actions:
            for flag in action.option_strings or [action.metavar]:
                yield f"{command} {flag}"
                yield from (f"{command} {flag} {choice}" for choice in action.choices or ())
    for file, arguments in ARGUMENTS.items():
        yield from (f"{file}.launch.py {name}:={given[0]}" for name, given in arguments.items())


def files():
    share = share_directory()
    for kind, keys in {"scenario": SCENARIO_KEYS, "robot": ROBOT_KEYS, "tuning": TUNING}.items():
        yield from (f"{kind} key {key}" for key in keys)
    yield from (f"shipped {name}" for name in shipped_scenarios())
    yield from (f"executable {n}" for n in (share / "resource/executables").read_text().split())
    for pattern in ("config/*.*", "config/robots/*", "launch/*.py"):
        yield from (str(file.relative_to(share)) for file in share.glob(pattern))


def json_keys():
    with tempfile.TemporaryDirectory() as folder:
        scene, plan = Path(folder, "scene.json"), Path(folder, "plan.json")
        scene.write_text(json.dumps(SWAP))
        for words in (
            ["plan", scene, "-o", plan],
            ["check", plan],
            ["check", plan, "--detector", "direct"],
            ["simulate", plan, "--draws", "2"],
        ):
            with contextlib.redirect_stdout(io.StringIO()) as output:
                main([*map(str, words), "--json"])
            yield from (f"{words[0]} {key}" for key in json.loads(output.getvalue()))
        yield from (f"file {key}" for key in json.loads(plan.read_text()))


def fields():
    """Each with its place, because a field may only be appended."""
    for kind in ("msg", "srv", "action"):
        for file in (share_directory() / kind).iterdir():
            for part, text in enumerate(file.read_text().split("\n---\n")):
                lines = [line.partition("#")[0].split() for line in text.splitlines()]
                constants = [words for words in lines if words and words[1].isupper()]
                members = [words for words in lines if words and words not in constants]
                yield from (f"{file.name} {part} {' '.join(words)}" for words in constants)
                for index, words in enumerate(members):
                    yield f"{file.name} {part} {index} {' '.join(words)}"


def graph():
    """Of a running fleet: topics, services, parameters, diagnostics, and the report at its end."""
    from diagnostic_msgs.msg import DiagnosticArray
    from rcl_interfaces.srv import ListParameters
    from support.odometry import Bystander, running

    with tempfile.TemporaryDirectory() as folder, Bystander() as bystander:
        node, scene = bystander.node, Path(folder, "scene.json")
        scene.write_text(json.dumps(SWAP))
        reports = bystander.listen(DiagnosticArray, "/diagnostics")
        command = ("-m", "ccpa_ros.cli.main", "run", scene, "--stay", "--json", "--processes", 1)
        with running(*command, stdout=subprocess.PIPE) as run:
            for name in ("red/planner", "coordinator", "simulator", "markers", "monitor"):
                service = f"/{name}/list_parameters"
                listed = bystander.call(ListParameters, service, ListParameters.Request())
                yield from (f"parameter {name} {each}" for each in listed.result.names)

            def keys():
                every = (status for report in reports for status in report.status)
                return {(s.name, each.key, each.value) for s in every for each in s.values}

            bystander.spin_until(lambda: ("ccpa/red", "result", "reached") in keys(), 120)
            yield from (f"diagnostics {name} {key}" for name, key, _ in keys())
            for topic, _ in node.get_topic_names_and_types():
                ends = {
                    "out": node.get_publishers_info_by_topic(topic),
                    "in": node.get_subscriptions_info_by_topic(topic),
                }
                for way, infos in ends.items():
                    for info in (each for each in infos if each.node_name != node.get_name()):
                        qos = info.qos_profile.reliability.name, info.qos_profile.durability.name
                        yield f"topic {topic} {way} {info.topic_type} {' '.join(qos).lower()}"
            for service, kinds in node.get_service_names_and_types():
                yield f"service {service} {kinds[0]}"
            run.send_signal(signal.SIGINT)
            yield from (f"run json {key}" for key in json.loads(run.communicate(timeout=60)[0]))


PARTS = {
    each.__name__: each for each in (functions, attributes, flags, files, json_keys, fields, graph)
}
# What ROS itself adds differs between its releases, and one robot stands for all.
_NOT_OURS = ("rcl_interfaces/", "type_description", "bystander", "blue")


def facts(part):
    return {f"{part}: {fact}" for fact in PARTS[part]() if not any(w in fact for w in _NOT_OURS)}


if __name__ == "__main__":
    import os

    from ccpa_ros.launching.environment import enter
    from ccpa_ros.launching.network import on_localhost, private_domain

    enter()
    sys.path.append(str(Path(__file__).parents[1]))
    with private_domain() as domain:
        local = on_localhost(os.environ) | {"ROS_DOMAIN_ID": str(domain)}
        os.environ.clear()
        os.environ.update(local)
        print("\n".join(fact for part in PARTS for fact in sorted(facts(part))))

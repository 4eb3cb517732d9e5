"""What a node says about bad parameters, and the shipped parameter file."""

import dataclasses
import subprocess
import sys

import pytest
import yaml

from ccpa_ros.connection.options import CommandOptions, FrameOptions, StateOptions
from ccpa_ros.locations import share_directory
from ccpa_ros.protocol.settings import Settings

RED = "scenario:=exp1 robots:=[red]"


@pytest.mark.parametrize(
    ("executable", "parameters", "words"),
    [
        ("planner", "", "scenario: give the fleet's file"),
        ("planner", "scenario:=exp1", "robots:=[red]"),
        ("planner", "scenario:=exp1 robots:=[pink]", "no robot is named 'pink'"),
        ("planner", f"{RED} command.rte:=5", "did you mean command.rate?"),
        ("planner", f"{RED} command.type:=wheels", "must be one of pose"),
        ("planner", f"{RED} state.topic:=no-dashes", "topic"),
        ("planner", f"{RED} protocol.brake_time:=-1", "protocol.brake_time: must be"),
        ("planner", "scenario:=[", "error"),
        ("coordinator", "scenario:=exp1", "only priority has a coordinator"),
    ],
)
def test_bad_parameters_end_with_the_cause(executable, parameters, words):
    arguments = [word for each in parameters.split() for word in ("-p", each)]
    command = [sys.executable, "-m", "ccpa_ros.launching.start", executable, "--ros-args"]
    ended = subprocess.run([*command, *arguments], capture_output=True, text=True, timeout=90)
    assert (ended.returncode, "Traceback" in ended.stderr) == (2, False), ended.stderr
    assert words in ended.stderr


@pytest.mark.parametrize(
    ("group", "kind"),
    [
        ("state", StateOptions),
        ("frame", FrameOptions),
        ("command", CommandOptions),
        ("protocol", Settings),
    ],
)
def test_the_shipped_file_lists_every_parameter_at_its_default(group, kind):
    shipped = yaml.safe_load((share_directory() / "config" / "planner.yaml").read_text())
    defaults = yaml.safe_load(yaml.safe_dump(dataclasses.asdict(kind())))
    assert shipped["/**"]["ros__parameters"][group] == defaults

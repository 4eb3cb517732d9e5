"""The pages on files and commands say what the product does."""

import argparse
import importlib
import re
import shlex
from pathlib import Path

import pytest

from ccpa_ros.cli.main import COMMANDS, main
from ccpa_ros.files import limits
from ccpa_ros.files.scenario import ROBOT_KEYS, SCENARIO_KEYS, TUNING

ROOT = Path(__file__).parents[2]


def page(name):
    return (ROOT / "docs" / f"{name}.md").read_text(encoding="utf-8")


def section(name, heading):
    return page(name).split(f"## {heading}\n")[1].split("\n## ")[0]


@pytest.mark.parametrize(
    "name", ["first-scenario", "scenario", "maps", "commands", "fit", "drones"]
)
def test_the_examples_run_and_print_what_is_shown(name, tmp_path, monkeypatch, capsys):
    """A block marked file=NAME is saved. In the output of a console block, ... is anything."""
    monkeypatch.syspath_prepend(ROOT / "test" / "fitting")
    logs = importlib.import_module("robot_logs")
    monkeypatch.chdir(tmp_path)
    Path("log.csv").write_text(logs.as_csv(logs.record()))
    for file, content in re.findall(r"```\w+ file=(\S+)\n(.*?)```", page(name), re.DOTALL):
        Path(file).write_text(content)

    sessions = "".join(re.findall(r"```console\n(.*?)```", page(name), re.DOTALL))
    examples = re.findall(
        r"^\$ ccpa (.*?)(?:  # exit status (\d))?\n((?:[^$\n].*\n)*)", sessions, re.MULTILINE
    )
    assert len(examples) == sessions.count("$ ") > 0
    for line, status, shown in examples:
        assert main(shlex.split(line)) == int(status or 0), line
        out, err = capsys.readouterr()
        pattern = ".*".join(map(re.escape, shown.rstrip("\n").split("...")))
        assert re.fullmatch(pattern, (err if status == "2" else out).rstrip("\n"), re.DOTALL), out


@pytest.mark.parametrize(
    ("heading", "keys"),
    [("Scenario keys", SCENARIO_KEYS), ("Robot keys", ROBOT_KEYS), ("Tuning keys", TUNING)],
)
def test_every_key_is_listed(heading, keys):
    assert set(re.findall(r"^\| `(\w+)`", section("scenario", heading), re.MULTILINE)) == set(keys)


def test_every_limit_is_listed():
    stated = re.findall(r"\| ([\d,]+)( MB)?[ ;]", section("scenario", "Limits"))
    numbers = [int(n.replace(",", "")) * (limits.MEGABYTE if mb else 1) for n, mb in stated]
    assert numbers == [v for k, v in vars(limits).items() if k.isupper() and k != "MEGABYTE"]


@pytest.mark.parametrize("command", COMMANDS)
def test_every_flag_is_listed(command):
    parser = argparse.ArgumentParser(add_help=False)
    importlib.import_module(f"ccpa_ros.cli.{command}").add_arguments(parser)
    text = page("fit") if command in ("fit", "measure") else section("commands", f"ccpa {command}")
    if command == "run":
        text += section("commands", "ccpa plan")
    flags = set(re.findall(r"(?<![\w-])--[a-z-]+", parser.format_usage())) - {"--json"}
    assert flags <= set(re.findall(r"`(--[a-z-]+)", text))

"""The public surface, and the layers behind it."""

import ast
import re
import subprocess
import sys
from pathlib import Path

import ccpa_ros

ROOT = Path(__file__).parents[1]
MANUAL = (ROOT / "docs" / "api.md").read_text()
LAYERS = [
    {"errors", "locations"},
    {"model"},
    {"safety"},
    {"planning"},
    {"coordination"},
    {"execution", "protocol"},
    {"files", "evaluation", "examples", "fitting", "plotting"},
    {"connection", "flight", "simulation"},
    {"launching", "measuring"},
    {"nodes", "msg", "srv", "action"},
    {"cli"},
]
ROS = re.compile(r"rclpy|launch|launch_ros|tf2_ros|\w+_(msgs|srvs|interfaces)")


def test_every_public_name_resolves_and_is_documented():
    for name in ccpa_ros.__all__:
        assert getattr(ccpa_ros, name).__name__ == name
        assert f"`{name}" in MANUAL


def test_the_example_in_the_manual_writes_a_certified_plan(tmp_path):
    (example,) = re.findall(r"```python\n(.*?)```", MANUAL, re.S)
    subprocess.run([sys.executable, "-c", example], cwd=tmp_path, check=True)
    assert '"status": "certified"' in (tmp_path / "swap.json").read_text()
    assert ccpa_ros.certify(*ccpa_ros.load_plan(tmp_path / "swap.json")).certified


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


def test_imports_point_only_up_the_layers_and_only_nodes_import_ros():
    depth = {name: level for level, names in enumerate(LAYERS) for name in names}
    wrong = []
    for path in (ROOT / "ccpa_ros").glob("*/**/*.py"):
        folder = path.relative_to(ROOT / "ccpa_ros").parts[0]
        for package, *inner in imports(path):
            downward = package == "ccpa_ros" and inner and depth[inner[0]] > depth[folder]
            if downward or (ROS.fullmatch(package) and folder != "nodes"):
                wrong.append(f"{path.name} imports {'.'.join([package, *inner])}")
    assert not wrong

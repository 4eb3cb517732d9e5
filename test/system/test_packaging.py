"""The distribution that a machine without ROS wheels gets, installed away from the checkout."""

import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    unwanted = shutil.ignore_patterns(".*", "__pycache__", "*.egg-info", "build", "install", "test")
    shutil.copytree(ROOT, folder / "source", ignore=unwanted)
    command = ["wheel", "--no-index", "--no-deps", "--no-build-isolation", "./source"]
    variables = os.environ | {"CCPA_ROS": "none"}
    subprocess.run([sys.executable, "-m", "pip", *command], cwd=folder, env=variables, check=True)
    (built,) = folder.glob("*.whl")
    return built


def test_it_is_pure_and_asks_for_no_ros(wheel):
    assert wheel.name.endswith("-py3-none-any.whl")
    with zipfile.ZipFile(wheel) as archive:
        (metadata,) = [name for name in archive.namelist() if name.endswith("/METADATA")]
        assert b"Requires-Dist: numpy" in archive.read(metadata)
        assert b"Requires-Dist: ros-" not in archive.read(metadata)


def test_it_holds_every_module_launch_file_and_config(wheel):
    with zipfile.ZipFile(wheel) as archive:
        shipped = {name.rpartition("/share/ccpa_ros/")[2] for name in archive.namelist()}
    patterns = ("ccpa_ros/**/*.py", "launch/*.py", "config/**/*.*", "package.xml")
    expected = {str(file.relative_to(ROOT)) for each in patterns for file in ROOT.glob(each)}
    assert expected - shipped == set()


def test_it_plans_a_shipped_scenario_from_any_folder(wheel, tmp_path):
    target = tmp_path / "site"
    command = ["install", "--no-index", "--no-deps", "--target", target, wheel]
    subprocess.run([sys.executable, "-m", "pip", *command], check=True)
    code = (
        "import sys; from ccpa_ros.cli.main import main; from ccpa_ros.locations import *;"
        "print(share_directory()); sys.exit(main(['plan', 'exp1']))"
    )
    variables = os.environ | {"PYTHONPATH": str(target)}
    output = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, env=variables)
    assert output.decode().splitlines()[0] == str(target / "share" / "ccpa_ros")


@pytest.mark.parametrize("name", sorted(file.name for file in (ROOT / "requirements").iterdir()))
def test_every_ros_wheel_is_pinned(name):
    lines = (ROOT / "requirements" / name).read_text().splitlines()
    assert all("==" in line for line in lines if not line.startswith("#"))

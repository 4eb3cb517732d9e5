"""The ROS wheels and a sourced ROS never meet in one process."""

import os
import sys

import pytest

from ccpa_ros.errors import CcpaError
from ccpa_ros.launching import environment
from ccpa_ros.launching.network import on_localhost, private_domain

SITE = "lib/python3.12/site-packages"


@pytest.fixture
def wheels(tmp_path):
    prefix = tmp_path / "venv"
    for folder in (f"{SITE}/ros_rclpy-9.1.2.dist-info", f"{SITE}/ros_rclpy.libs", "share/rclpy"):
        (prefix / folder).mkdir(parents=True)
    return prefix


@pytest.fixture
def sourced(tmp_path):
    ros, workspace = tmp_path / "jazzy", tmp_path / "workspace"
    (ros / "share/rclpy").mkdir(parents=True)
    return {
        "AMENT_PREFIX_PATH": f"{workspace}:{ros}",
        "CMAKE_PREFIX_PATH": f"{workspace}:{ros}",
        "LD_LIBRARY_PATH": f"{workspace}/lib:{ros}/opt/vendor/lib:{ros}/lib:/cuda/lib",
        "PYTHONPATH": f"{ros}/{SITE}:/my/modules",
        "RMW_IMPLEMENTATION": "rmw_cyclonedds_cpp",
        "ROS_DOMAIN_ID": "7",
    }


def test_a_process_on_the_wheels_sees_nothing_of_a_sourced_ros(wheels, sourced):
    variables = environment.for_wheels(sourced, wheels)
    assert variables["LD_LIBRARY_PATH"] == f"{wheels}/lib:{wheels}/{SITE}/ros_rclpy.libs:/cuda/lib"
    assert variables["AMENT_PREFIX_PATH"] == str(wheels)
    assert variables["PYTHONPATH"] == "/my/modules"
    assert variables["ROS_DOMAIN_ID"] == "7"
    assert "RMW_IMPLEMENTATION" not in variables


def test_it_settles_at_once_so_a_process_restarts_only_once(wheels, sourced):
    once = environment.for_wheels(sourced, wheels)
    assert environment.for_wheels(once, wheels) == once


def test_a_workspace_built_on_the_wheels_is_kept(wheels):
    overlay = {"AMENT_PREFIX_PATH": f"/overlay:{wheels}", "PYTHONPATH": f"/overlay/{SITE}"}
    assert environment.sourced_prefixes(overlay, wheels) == []
    assert environment.for_wheels(overlay, wheels)["PYTHONPATH"] == f"/overlay/{SITE}"


def test_without_wheels_a_sourced_ros_only_gains_our_libraries(sourced, monkeypatch, tmp_path):
    (tmp_path / "lib").mkdir()
    (tmp_path / "lib/libccpa_ros__rosidl_generator_c.so").touch()
    monkeypatch.setattr(sys, "path", [])
    monkeypatch.setattr(environment, "__file__", f"{tmp_path}/{SITE}/ccpa_ros/x.py")
    for name, value in sourced.items():
        monkeypatch.setenv(name, value)
    sourced["LD_LIBRARY_PATH"] += f":{tmp_path}/lib"
    assert sourced.items() <= environment.for_nodes().items()


def test_a_colcon_build_keeps_its_ros_inside_an_environment_of_wheels(wheels, sourced, monkeypatch):
    monkeypatch.setattr(sys, "path", [str(wheels / SITE)])
    monkeypatch.setattr(environment, "__file__", f"{wheels.parent}/workspace/{SITE}/ccpa_ros/x.py")
    for name, value in sourced.items():
        monkeypatch.setenv(name, value)
    monkeypatch.setenv("LD_LIBRARY_PATH", f"{wheels}/lib:{sourced['LD_LIBRARY_PATH']}")
    assert sourced.items() <= environment.for_nodes().items()


def test_rviz_sees_nothing_of_the_wheels(wheels, monkeypatch):
    monkeypatch.setattr(sys, "path", [str(wheels / SITE)])
    variables = environment.without_wheels({"LD_LIBRARY_PATH": f"{wheels}/lib:/ros/lib"})
    assert variables["LD_LIBRARY_PATH"] == "/ros/lib"


def test_localhost_overrides_every_way_out():
    variables = on_localhost(
        {"ROS_AUTOMATIC_DISCOVERY_RANGE": "SUBNET", "ROS_STATIC_PEERS": "robot", "HOME": "/h"}
    )
    assert variables == {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST", "HOME": "/h"}


def test_a_default_middleware_cannot_slip_out_either(tmp_path):
    index = tmp_path / "share/ament_index/resource_index/rmw_typesupport"
    index.mkdir(parents=True)
    variables = {"AMENT_PREFIX_PATH": str(tmp_path)}
    (index / "rmw_zenoh_cpp").touch()
    with pytest.raises(CcpaError, match="rmw_zenoh_cpp"):
        on_localhost(variables)
    (index / "rmw_cyclonedds_cpp").touch()
    assert on_localhost(variables)["RMW_IMPLEMENTATION"] == "rmw_cyclonedds_cpp"


def test_humble_is_confined_by_its_own_variable():
    assert on_localhost({"ROS_DISTRO": "humble"})["ROS_LOCALHOST_ONLY"] == "1"


def test_private_domains_differ_while_they_are_held():
    with private_domain() as first, private_domain() as second:
        assert len({0, first, second, int(os.environ["ROS_DOMAIN_ID"])}) == 4

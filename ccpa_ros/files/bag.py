"""Logs from ROS 2 bags, read with the `rosbags` library and no ROS."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

import numpy as np

from ccpa_ros.files.log import Log
from ccpa_ros.files.text import FileError, PathLike, plain
from ccpa_ros.model.values import LARGEST, Array

_POSE, _ODOMETRY = "geometry_msgs/msg/PoseStamped", "nav_msgs/msg/Odometry"
_SAME_CLOCK = 0.5
"""In s: how far the two topics' stamps may disagree about when messages were recorded."""


def is_bag(path: PathLike) -> bool:
    """Whether ``path`` names a bag's folder or one of its files."""
    file = Path(path)
    return os.path.isdir(file) or file.suffix in (".mcap", ".db3") or file.name == "metadata.yaml"


def load_bag(
    path: PathLike,
    robot: str | None = None,
    setpoint_topic: str | None = None,
    state_topic: str | None = None,
) -> Log:
    """Each measured position with the latest setpoint. Topics that are not named are guessed."""
    try:
        from rosbags.highlevel import AnyReader
        from rosbags.typesys import Stores, get_typestore
    except ImportError:
        problem = "reading a bag needs the extra 'bag'; install it with: pip install rosbags"
        raise FileError(path, problem) from None
    location = Path(path).parent if Path(path).name == "metadata.yaml" else Path(path)
    if not os.path.exists(path):
        raise FileError(path, "cannot be read: No such file or directory")
    if location.is_dir() and not (location / "metadata.yaml").is_file():
        raise FileError(path, "is a folder with no metadata.yaml; name a bag or a CSV file")
    try:
        with AnyReader([location], default_typestore=get_typestore(Stores.LATEST)) as reader:
            types = {each.topic: each.msgtype for each in reader.connections}
            topics = _choose(path, types, robot, setpoint_topic, state_topic)
            (setpoints, setpoint_frame), (states, state_frame) = (
                _samples(path, reader, topic) for topic in topics
            )
    except FileError:
        raise
    except Exception as error:
        # A damaged bag fails in whichever of sqlite, struct or a decompressor meets the damage.
        raise FileError(path, f"cannot be read as a ROS 2 bag: {error}") from None

    notes = [plain(f"setpoints from {topics[0]}, positions from {topics[1]}")]
    if setpoint_frame and state_frame and setpoint_frame != state_frame:
        notes.append(f"the frames {setpoint_frame!a} and {state_frame!a} are taken to be the same")
    clock = 0 if _stamps_agree(setpoints, states) else 1
    if clock == 1:
        notes.append("the stamps are unset or from two clocks, so the recording times are used")
    setpoints, states = (
        rows[np.unique(rows[:, clock], return_index=True)[1]] for rows in (setpoints, states)
    )
    states = states[states[:, clock] >= setpoints[0, clock]]
    if len(states) == 0:
        raise FileError(path, f"has no position after the first setpoint on {topics[0]}")
    latest = np.searchsorted(setpoints[:, clock], states[:, clock], side="right") - 1
    times = states[:, clock] - states[0, clock]
    return Log(times, setpoints[latest, 2:], states[:, 2:], tuple(notes))


def _choose(
    path: PathLike,
    types: dict[str, str],
    robot: str | None,
    setpoint: str | None,
    state: str | None,
) -> tuple[str, str]:
    usable = sorted(topic for topic, kind in types.items() if kind in (_POSE, _ODOMETRY))
    ours = [t for t in usable if robot is None or t.startswith(f"/{robot.strip('/')}/")]

    def one(named: str | None, guesses: list[str], flag: str) -> str:
        if named is not None:
            guesses = [topic for topic in usable if topic.strip("/") == named.strip("/")]
        if len(guesses) == 1:
            return guesses[0]
        if guesses:
            problem = f"several topics fit ({', '.join(guesses)}); choose with --robot or {flag}"
        else:
            listed = ", ".join(usable) or "none"
            problem = f"no topic fits {flag}; its Odometry and PoseStamped topics are: {listed}"
        raise FileError(path, problem)

    setpoint = one(setpoint, [topic for topic in ours if "setpoint" in topic], "--setpoint-topic")
    rest = [t for t in ours if t != setpoint and "setpoint" not in t and "goal" not in t]
    odometry = [topic for topic in rest if types[topic] == _ODOMETRY]
    return setpoint, one(state, odometry or rest, "--state-topic")


def _samples(path: PathLike, reader: Any, topic: str) -> tuple[Array, str]:
    """Rows of stamp, recording time, x, y and z; and the frame."""
    rows, frame = [], ""
    connections = [each for each in reader.connections if each.topic == topic]
    for connection, recorded, raw in reader.messages(connections=connections):
        message = reader.deserialize(raw, connection.msgtype)
        point = (message.pose.pose if connection.msgtype == _ODOMETRY else message.pose).position
        stamp, frame = message.header.stamp, message.header.frame_id
        if all(abs(value) <= LARGEST for value in (point.x, point.y, point.z)):
            rows.append(
                (stamp.sec + stamp.nanosec / 1e9, recorded / 1e9, point.x, point.y, point.z)
            )
    if not rows:
        raise FileError(path, f"has no message with a finite position on {topic}")
    return np.array(rows), frame


def _stamps_agree(setpoints: Array, states: Array) -> bool:
    if any(len(np.unique(rows[:, 0])) <= len(rows) / 2 for rows in (setpoints, states)):
        return False
    # Interpolated, because simulated time need not run at the recorder's rate.
    expected = np.interp(setpoints[:, 1], states[:, 1], states[:, 0])
    return bool(abs(np.median(setpoints[:, 0] - expected)) < _SAME_CLOCK)

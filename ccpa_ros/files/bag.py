"""Logs from ROS 2 bags, read with the `rosbags` library and no ROS."""

from __future__ import annotations

import math
import os
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ccpa_ros.files.bag_topics import CRAZYFLIE, ODOMETRY, TWIST, TWIST_STAMPED, choose_topics
from ccpa_ros.files.log import Log
from ccpa_ros.files.text import FileError, PathLike, plain
from ccpa_ros.model.values import LARGEST, Array

DEFAULT_GAIN = 2.0
"""In 1/s, for a robot that takes velocities. Most bases reach a velocity several times faster."""

_DEFAULT_LOOK_AHEAD = 0.1
_CRAZYFLIE_FIELDS = "std_msgs/Header header\nfloat32 x\nfloat32 y\nfloat32 z\nfloat32 yaw\n"
"""Bags from before ROS 2 Iron do not define their own types."""

_SAME_CLOCK = 0.5
"""In s: how far the two topics' stamps may disagree about when messages were recorded."""

_STREAM = 0.15
"""In s. Commands that follow each other within this are a sampled stream."""


class _Samples(NamedTuple):
    """Rows of stamp, recording time, x, y, z and yaw, or their rates; shape (k, 6)."""

    rows: Array
    frame: str


def is_bag(path: PathLike) -> bool:
    """Whether ``path`` names a bag's folder or one of its files."""
    file = Path(path)
    return os.path.isdir(file) or file.suffix in (".mcap", ".db3") or file.name == "metadata.yaml"


def load_bag(
    path: PathLike,
    robot: str | None = None,
    setpoint_topic: str | None = None,
    state_topic: str | None = None,
    gain: float | None = None,
    look_ahead: float | None = None,
) -> Log:
    """Each measured position with the setpoint of that moment. Topics not named are guessed.

    Velocity commands become the setpoints for which a planner with ``gain`` would have sent them,
    for the point ``look_ahead`` m ahead of the robot.
    """
    topics, is_velocity, commands, states = _read(path, robot, setpoint_topic, state_topic)
    sent = "velocities" if is_velocity else "setpoints"
    notes = [plain(f"{sent} from {topics[0]}, positions from {topics[1]}")]
    if not is_velocity and commands.frame and states.frame and commands.frame != states.frame:
        notes.append(f"the frames {commands.frame!a} and {states.frame!a} are taken to be the same")
    orders, seen = _on_one_clock(commands.rows, states.rows, notes)
    seen = seen[seen[:, 0] >= orders[0, 0]]
    if np.ptp(orders[:, 0]) > _STREAM * 10 and np.median(np.diff(orders[:, 0])) <= _STREAM:
        # Once a stream has ended, the robot lands or is driven by someone else.
        seen = seen[seen[:, 0] <= orders[-1, 0] + _STREAM]
    if len(seen) == 0:
        raise FileError(path, f"has no position after the first command on {topics[0]}")
    times, commanded = seen[:, 0] - seen[0, 0], _in_force(orders, seen[:, 0])
    if not is_velocity:
        return Log(times, commanded[:, :3], seen[:, 2:5], tuple(notes))

    if gain is None:
        gain = DEFAULT_GAIN
        notes.append(f"the robot takes velocities, so its gain is yours to choose: --gain {gain:g}")
    if look_ahead is None and (commanded[:, 1].any() or not commanded[:, 3].any()):
        look_ahead = 0.0
    elif look_ahead is None:
        look_ahead = _DEFAULT_LOOK_AHEAD
        notes.append(
            f"this is taken for a differential drive with a look_ahead of {look_ahead:g} m; "
            "give --params-file if yours differs"
        )
    heading = np.exp(1j * seen[:, 5])
    point = seen[:, 2] + 1j * seen[:, 3] + look_ahead * heading
    velocity = heading * (commanded[:, 0] + 1j * (commanded[:, 1] + look_ahead * commanded[:, 3]))
    d = 3 if commanded[:, 2].any() else 2
    positions = np.column_stack([point.real, point.imag, seen[:, 4]])[:, :d]
    velocities = np.column_stack([velocity.real, velocity.imag, commanded[:, 2]])[:, :d]
    return Log(times, positions + velocities / gain, positions, tuple(notes), gain)


def _read(
    path: PathLike, robot: str | None, command_topic: str | None, state_topic: str | None
) -> tuple[tuple[str, str], bool, _Samples, _Samples]:
    try:
        from rosbags.highlevel import AnyReader
        from rosbags.typesys import Stores, get_types_from_msg, get_typestore
    except ImportError:
        problem = "reading a bag needs the extra 'bag'; install it with: pip install rosbags"
        raise FileError(path, problem) from None
    location = Path(path).parent if Path(path).name == "metadata.yaml" else Path(path)
    if not os.path.exists(path):
        raise FileError(path, "cannot be read: No such file or directory")
    if location.is_dir() and not (location / "metadata.yaml").is_file():
        raise FileError(path, "is a folder with no metadata.yaml; name a bag or a CSV file")
    known = get_typestore(Stores.LATEST)
    known.register(get_types_from_msg(_CRAZYFLIE_FIELDS, CRAZYFLIE))
    try:
        with AnyReader([location], default_typestore=known) as reader:
            types = {each.topic: each.msgtype for each in reader.connections}
            topics = choose_topics(path, types, robot, command_topic, state_topic)
            commands, states = (_samples(path, reader, topic) for topic in topics)
    except FileError:
        raise
    except Exception as error:
        # A damaged bag fails in whichever of sqlite, struct or a decompressor meets the damage.
        raise FileError(path, f"cannot be read as a ROS 2 bag: {error}") from None
    return topics, types[topics[0]] in (TWIST, TWIST_STAMPED), commands, states


def _samples(path: PathLike, reader: Any, topic: str) -> _Samples:
    rows, frame = [], ""
    connections = [each for each in reader.connections if each.topic == topic]
    for connection, recorded, raw in reader.messages(connections=connections):
        message, stamp = reader.deserialize(raw, connection.msgtype), 0.0
        if connection.msgtype != TWIST:
            frame = message.header.frame_id
            stamp = message.header.stamp.sec + message.header.stamp.nanosec / 1e9
        values = _values(message, connection.msgtype)
        if all(abs(value) <= LARGEST for value in values):
            rows.append((stamp, recorded / 1e9, *values))
    if not rows:
        raise FileError(path, f"has no message with finite values on {topic}")
    return _Samples(np.array(rows), frame)


def _values(message: Any, kind: str) -> tuple[float, float, float, float]:
    if kind == CRAZYFLIE:
        return message.x, message.y, message.z, 0.0
    if kind in (TWIST, TWIST_STAMPED):
        twist = message if kind == TWIST else message.twist
        return twist.linear.x, twist.linear.y, twist.linear.z, twist.angular.z
    pose = message.pose.pose if kind == ODOMETRY else message.pose
    at, q = pose.position, pose.orientation
    yaw = math.atan2(2 * (q.w * q.z + q.x * q.y), q.w * q.w + q.x * q.x - q.y * q.y - q.z * q.z)
    return at.x, at.y, at.z, 0.0 if math.isnan(yaw) else yaw


def _on_one_clock(commands: Array, states: Array, notes: list[str]) -> tuple[Array, Array]:
    """Both topics' rows by time, with a first column that they can be compared by."""
    commands, states = commands.copy(), states.copy()
    # Interpolated, because simulated time need not run at the recorder's rate.
    expected = np.interp(commands[:, 1], states[:, 1], states[:, 0])
    if not _is_stamped(states):
        notes.append("the state's stamps are unset, so the recording times are used")
        commands[:, 0], states[:, 0] = commands[:, 1], states[:, 1]
    elif not _is_stamped(commands) or abs(np.median(commands[:, 0] - expected)) >= _SAME_CLOCK:
        notes.append(
            "the commands have no stamps on the state's clock, so recording times are used"
        )
        if np.ptp(states[:, 0] - states[:, 1]) < _SAME_CLOCK:
            commands[:, 0], states[:, 0] = commands[:, 1], states[:, 1]
        else:
            commands[:, 0] = expected
    commands, states = (
        rows[np.unique(rows[:, 0], return_index=True)[1]] for rows in (commands, states)
    )
    return commands, states


def _is_stamped(rows: Array) -> bool:
    return len(np.unique(rows[:, 0])) > len(rows) / 2


def _in_force(commands: Array, times: Array) -> Array:
    """The commands (k, 4) at k times. In a stream, each stands for the middle of its period."""
    stamps, values = commands[:, 0], commands[:, 2:]
    latest = stamps.searchsorted(times, side="right") - 1
    if len(stamps) < 3 or (period := float(np.median(np.diff(stamps)))) > _STREAM:
        return values[latest]
    # The median of three slopes follows a ramp, and leaves a jump sharp.
    slopes = np.pad(np.diff(values, axis=0) / np.diff(stamps)[:, None], ((1, 2), (0, 0)))
    steady = np.median([slopes[:-2], slopes[1:-1], slopes[2:]], axis=0)
    past_middle = np.minimum(times - stamps[latest], period) - period / 2
    return np.asarray(values[latest] + steady[latest] * past_middle[:, None])

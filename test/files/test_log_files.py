import sys
from pathlib import Path

import numpy as np
import pytest
import yaml
from rosbags.rosbag2 import StoragePlugin, Writer
from rosbags.typesys import Stores, get_typestore

from ccpa_ros.cli.main import main
from ccpa_ros.files.bag import is_bag, load_bag
from ccpa_ros.files.log import load_log, save_log
from ccpa_ros.files.text import FileError

HEADER = "t,setpoint_x,setpoint_y,x,y"
ROWS = [f"{0.1 * i:.1f},1.5,-2.0,{0.125 * i:.3f},{-0.25 * i:.2f}" for i in range(30)]
CLEAN = "\n".join([HEADER, *ROWS]) + "\n"


@pytest.fixture
def load(tmp_path):
    def load(content):
        path = tmp_path / "log.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return load_log(path)

    return load


def table(log):
    return np.column_stack([log.times, log.setpoints, log.positions])


def each_line(change):
    return "\n".join(change(line.split(",")) for line in CLEAN.splitlines())


SAME = {
    "clean": CLEAN,
    "excel": CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
    "unicode text": CLEAN.replace(",", "\t").encode("utf-16"),
    "german": ("sep=;\nMeßfahrt 3;;;;\n" + CLEAN.replace(",", ";").replace(".", ",")).encode(
        "cp1252"
    ),
    "quoted commas": each_line(lambda cells: ",".join(f'"{c}"'.replace(".", ",") for c in cells)),
    "spaces": each_line(lambda cells: "".join(f"{cell:>12}" for cell in cells)),
    "title": f'Flight 3, x and y, "indoors"\n\n{CLEAN}',
    "title that lists the columns": f"t setpoint_x setpoint_y x y\n{CLEAN}",
    "blank rows": CLEAN.replace("\n", "\n\n,,,,\n"),
    "comments": "# " + CLEAN + "# end\n",
    "headings": CLEAN.replace(HEADER, "Time (s), Setpoint X [m], SETPOINT_Y, X, Y "),
    "other columns": each_line(lambda c: ",".join(["ok", *reversed(c), "z", ""])),
    "newest first": "\n".join([HEADER, *reversed(ROWS)]),
    "header again": CLEAN.replace(ROWS[9], f"{HEADER}\n{ROWS[9]}"),
    "cut off": CLEAN + "3.0,1.5,-",
    "dropouts": CLEAN + "3.0,1.5,-2.0,nan,\n",
    "repeated row": CLEAN + ROWS[-1],
}


@pytest.mark.parametrize("variant", SAME)
def test_a_log_as_people_save_it_means_the_same(variant, load):
    expected = np.array([row.split(",") for row in ROWS], dtype=float)
    assert table(load(SAME[variant])) == pytest.approx(expected)


def test_units_in_the_header_apply(load):
    log = load("t [ms],setpoint_x (cm),x/mm\n5000,100,10\n5020,100,20\n")
    assert table(log) == pytest.approx(np.array([[0, 1, 0.01], [0.02, 1, 0.02]]))


def test_a_saved_log_keeps_the_gain_of_a_robot_that_takes_velocities(load, tmp_path):
    save_log(tmp_path / "saved.csv", load(CLEAN)._replace(gain=1.5))
    text = (tmp_path / "saved.csv").read_text()
    assert load(text).gain == 1.5 and load(CLEAN).gain is None
    assert table(load(text)) == pytest.approx(table(load(CLEAN)))
    assert load(text.replace("command_gain", "Command Gain [1/s]")).gain == 1.5
    with pytest.raises(FileError, match="'comand_gain'"):
        load(text.replace("command_gain", "comand_gain"))
    with pytest.raises(FileError, match="the same number"):
        load(text[:-4] + "2.5\n")


def test_rows_that_are_left_out_are_reported(load):
    assert load(SAME["dropouts"]).notes == ("incomplete rows left out: 1, from line 32 on",)


@pytest.mark.parametrize(
    ("content", "line", "key", "fix"),
    [
        ("", 1, None, "must name t, setpoint_x"),
        ("\n".join(ROWS), 1, None, "no header"),
        (HEADER, 1, None, "no complete row"),
        (HEADER + "\n0,1,1,,1", 1, "x", "no complete row"),
        (CLEAN.replace("setpoint_y", "setpiont_y"), 1, "setpoint_y", "'setpiont_y'"),
        (CLEAN.replace(",y\n", ",x\n"), 1, "x", "repeated"),
        (CLEAN.replace(",y\n", ",y [ft]\n"), 1, "y", "unit 'ft'"),
        (CLEAN.replace(".", ","), 2, None, "semicolons"),
        (CLEAN.replace("0.250", "0.25 m"), 4, "x", "no unit"),
        (CLEAN.replace("0.250", "inf"), 4, "x", "too large"),
        (CLEAN + "\n".join(ROWS), 32, "t", "one run to a file"),
        ("t,setpoint_x,x\n0,0,0\n20,0,0\n40,0,0", 1, "t", "t [ms]"),
        ("t,setpoint_x,x\n" + "1.7E+09,0,0\n" * 9, 3, "t", "more digits"),
    ],
    ids=range(13),
)
def test_a_mistake_is_named_with_its_line_column_and_fix(content, line, key, fix, load):
    with pytest.raises(FileError) as caught:
        load(content)
    assert (caught.value.line, caught.value.key) == (line, key)
    assert fix in caught.value.problem


def write_bag(path, topics, storage=StoragePlugin.SQLITE3):
    """Each topic has a type and rows of recording time, stamp, and x or (x, y)."""
    store = get_typestore(Stores.ROS2_JAZZY)

    def make(kind, *fields):
        return store.types[kind.replace("/", "/msg/")](*fields)

    def message(kind, stamp, x):
        time = make("builtin_interfaces/Time", *divmod(round(stamp * 1e9), 10**9))
        header = make("std_msgs/Header", time, "map")
        point, turn = (
            make("geometry_msgs/Point", *np.append(x, [2, 3])[:3]),
            make("geometry_msgs/Quaternion", 0, 0, 0, 1),
        )
        pose = make("geometry_msgs/Pose", point, turn)
        if kind == "geometry_msgs/PoseStamped":
            return make(kind, header, pose)
        twist = make("geometry_msgs/Twist", *[make("geometry_msgs/Vector3", 0, 0, 0)] * 2)
        pose = make("geometry_msgs/PoseWithCovariance", pose, np.zeros(36))
        return make(
            kind, header, "", pose, make("geometry_msgs/TwistWithCovariance", twist, np.zeros(36))
        )

    with Writer(path, version=9, storage_plugin=storage) as writer:
        for topic, (kind, rows) in topics.items():
            connection = writer.add_connection(topic, kind.replace("/", "/msg/"), typestore=store)
            for recorded, stamp, x in rows:
                raw = store.serialize_cdr(message(kind, stamp, x), connection.msgtype)
                writer.write(connection, round(recorded * 1e9), raw)
    return path


SETPOINTS = ("geometry_msgs/PoseStamped", [(101.0, 1.0, 5), (101.2, 1.2, 6)])
ODOMETRY = ("nav_msgs/Odometry", [(100.9 + i * 0.11, 0.95 + i * 0.1, i) for i in range(5)])


@pytest.mark.parametrize("storage", list(StoragePlugin))
def test_a_bag_pairs_each_position_with_the_latest_setpoint(storage, tmp_path):
    topics = {"/red/setpoint": SETPOINTS, "/red/odom": ODOMETRY, "/red/goal_pose": SETPOINTS}
    bag = write_bag(tmp_path / "bag", topics, storage)
    for path in (bag, *bag.iterdir()):
        assert is_bag(path)
        log = load_bag(path)
        assert log.times == pytest.approx([0, 0.1, 0.2, 0.3])
        assert log.setpoints[:, 0].tolist() == [5, 5, 6, 6]
        assert log.positions.tolist() == [[x, 2, 3] for x in (1, 2, 3, 4)]


def test_stamps_from_two_clocks_give_way_to_the_recording_times(tmp_path):
    late = (SETPOINTS[0], [(recorded, stamp + 50, x) for recorded, stamp, x in SETPOINTS[1]])
    log = load_bag(write_bag(tmp_path / "bag", {"/setpoint": late, "/odom": ODOMETRY}))
    assert log.times == pytest.approx([0, 0.11, 0.22, 0.33])
    assert "recording times" in log.notes[-1]


def test_a_bag_of_two_robots_needs_a_choice(tmp_path):
    topics = {"/a/setpoint": SETPOINTS, "/a/odom": ODOMETRY}
    bag = write_bag(tmp_path / "bag", topics | {"/b/setpoint": SETPOINTS, "/b/pose": SETPOINTS})
    with pytest.raises(FileError, match=r"/a/setpoint, /b/setpoint.*--robot"):
        load_bag(bag)
    assert "/b/pose" in load_bag(bag, robot="b").notes[0]
    assert len(load_bag(bag, setpoint_topic="b/setpoint", state_topic="/a/odom").times) == 4
    with pytest.raises(FileError, match=r"no topic fits.*/a/odom"):
        load_bag(bag, robot="c")


def test_a_damaged_bag_and_a_missing_library_are_explained(tmp_path, monkeypatch):
    (tmp_path / "run.mcap").write_bytes(b"not a bag")
    with pytest.raises(FileError, match="cannot be read as a ROS 2 bag"):
        load_bag(tmp_path / "run.mcap")
    monkeypatch.setitem(sys.modules, "rosbags.highlevel", None)
    with pytest.raises(FileError, match="pip install rosbags"):
        load_bag(tmp_path / "run.mcap")


def test_a_bag_gives_the_plant_that_was_recorded(tmp_path, monkeypatch, capsys):
    monkeypatch.syspath_prepend(Path(__file__).parents[1] / "fitting")
    from robot_logs import record

    log = record(rate=10)
    times = 1.7e9 + log.times
    topics = {
        "/red/setpoint": (SETPOINTS[0], zip(times, times, log.setpoints, strict=True)),
        "/red/odom": (ODOMETRY[0], zip(times + 0.01, times, log.positions, strict=True)),
    }
    assert main(["fit", str(write_bag(tmp_path / "bag", topics))]) == 0
    keys = yaml.safe_load(capsys.readouterr().out)
    assert keys["gain"] == pytest.approx(3, rel=0.1)
    assert keys["noise"] == pytest.approx(0.003, rel=0.25)

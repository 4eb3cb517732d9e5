"""Nav2's map files, the maps in plan files, and bad values of the keys for worlds and errors."""

import json
import struct
import zlib

import numpy as np
import pytest
import yaml
from jsonschema import Draft7Validator
from PIL import Image

from ccpa_ros import Plan, certify, load_plan, load_scenario, save_plan
from ccpa_ros.cli.main import main
from ccpa_ros.files.text import FileError
from ccpa_ros.locations import share_directory

SCENARIO = """\
defaults: {diameter: 0.5, gain: 3, noise: 0.0025}
robots: [{name: a, start: [2, 1]}]
"""
KEYS = {"image": "m.png", "resolution": 1.0, "origin": [0, 0, 0], "negate": 0}
KEYS |= {"occupied_thresh": 0.65, "free_thresh": 0.196}
PICTURE = np.array([[0, 254, 254, 254], [254, 254, 205, 254], [254, 254, 254, 254]], np.uint8)
BLOCKED = [[0, 0, 0, 0], [0, 0, 1, 0], [1, 0, 0, 0]]


@pytest.fixture
def site(tmp_path):
    """Writes a scenario with a map in a folder below it, and returns the scenario's path."""

    def write(content=PICTURE, scenario="map: maps/m.yaml", **changes):
        keys = {k: v for k, v in (KEYS | changes).items() if v is not None}
        (tmp_path / "maps").mkdir(exist_ok=True)
        (tmp_path / "maps/m.yaml").write_text("".join(f"{k}: {v}\n" for k, v in keys.items()))
        path = tmp_path / "maps" / str(keys.get("image"))
        if isinstance(content, bytes):
            path.write_bytes(content)
        elif content is not None:
            (Image.fromarray(content) if isinstance(content, np.ndarray) else content).save(path)
        (tmp_path / "s.yaml").write_text(f"{SCENARIO}{scenario}\n")
        return tmp_path / "s.yaml"

    return write


def cells(path):
    return load_scenario(path).world.maps[0].blocked.astype(int).tolist()


def netpbm(kind, white, body):
    return b"P%d\n# CREATOR: 0.050 m/pix\n4 3\n%d\n" % (kind, white) + body


@pytest.mark.parametrize(
    ("name", "image"),
    [
        *((f"m.{kind}", PICTURE) for kind in ("pgm", "png", "bmp")),
        *((f"m.{kind}", np.dstack([PICTURE] * 3)) for kind in ("ppm", "png", "bmp")),
        *((f"m.{kind}", Image.fromarray(PICTURE).convert("P")) for kind in ("png", "bmp")),
        ("m.png", Image.fromarray(PICTURE > 210)),
        ("m.png", PICTURE.astype(np.uint16) * 257),
        ("m.png", np.dstack([PICTURE, PICTURE * 0 + 255])),
        ("m.pgm", netpbm(2, 255, " ".join(map(str, PICTURE.ravel())).encode() + b" # end\n")),
        ("m.pgm", netpbm(5, 65535, (PICTURE.astype(int) * 257).astype(">u2").tobytes())),
        ("m.pgm", netpbm(5, 15, (PICTURE // 17).tobytes())),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_every_kind_of_image_gives_the_same_cells_with_its_bottom_row_first(site, name, image):
    assert cells(site(image, image=name)) == BLOCKED


@pytest.mark.parametrize(
    ("keys", "pixels", "blocked"),
    [
        ({}, [0, 205, 206, 255], [1, 1, 0, 0]),
        ({"free_thresh": 0.25}, [191, 192, 205], [1, 0, 0]),
        ({"negate": 1}, [0, 49, 50, 255], [0, 0, 1, 1]),
        ({"negate": "true", "mode": "Trinary"}, [0, 255], [0, 1]),
        ({"mode": "scale"}, [0, 128, 204, 205, 255], [1, 1, 1, 0, 0]),
        ({"mode": "raw"}, [0, 19, 20, 100, 101, 255], [0, 0, 1, 1, 1, 1]),
        ({"mode": "raw", "negate": 1, "free_thresh": 0}, [0, 1, 255], [0, 1, 1]),
        # Yellow is dark by the channels' mean, and pink by its luma.
        ({}, [[255, 255, 90], [255, 150, 255], [230, 220, 240]], [1, 1, 0]),
        ({}, [[255, 255, 255, 255], [255, 255, 255, 254], [255, 255, 255, 0]], [0, 1, 1]),
        ({"mode": "scale"}, [[255, 255], [255, 254]], [0, 1]),
        ({"mode": "raw"}, [[0, 0], [100, 255]], [0, 1]),
    ],
)
def test_pixels_are_free_only_where_the_map_server_says_so(site, keys, pixels, blocked):
    assert cells(site(np.array([pixels], np.uint8), **keys)) == [blocked]


def test_the_spare_byte_of_a_bmp_is_its_alpha(site):
    pixels = np.full((2, 2, 4), 255, np.uint8)
    pixels[0, 0, 3] = 7
    assert cells(site(pixels, image="m.bmp")) == [[0, 0], [1, 0]]


def test_a_turned_origin_and_a_second_layer(site, tmp_path, monkeypatch):
    path = site(scenario="map: [maps/m.yaml, mask.yaml]", origin=[10, 20, np.pi / 2], resolution=2)
    Image.fromarray(np.array([[0]], np.uint8)).save(tmp_path / "mask.png")
    mask = KEYS | {"image": str(tmp_path / "mask.png"), "origin": [8, 21, 0], "notes": "ignored"}
    (tmp_path / "mask.yaml").write_text(yaml.safe_dump(mask))
    monkeypatch.chdir("/")
    world = load_scenario(path).world
    distances, _, owners = world.nearest([[5, 21], [7, 25], [8.5, 21.5], [11, 21], [7, 23.25]])
    assert distances.clip(0) == pytest.approx([0, 0, 0, 0, 0.75])
    assert [world.names[owner] for owner in owners] == [
        "map m",
        "map m",
        "map mask",
        *["map m"] * 2,
    ]


def test_a_plan_holds_its_world_and_needs_no_other_file(site, tmp_path):
    picture = np.full((2000, 2001), 254, np.uint8)
    picture[::200], picture[:, 100::200] = 0, 0
    extra = "map: [maps/m.yaml]\nobstacles: [{polygon: [[0, 0], [1, 0], [0, 0.3]]}]"
    scenario = load_scenario(site(picture, extra, resolution=0.05, origin=[0.1, -0.2, 0.01]))
    save_plan(path := tmp_path / "plan.json", scenario, {"a": Plan.hold([2, 1])})
    (tmp_path / "maps/m.png").unlink()
    assert path.stat().st_size < 8000
    copy = load_plan(path)
    assert (copy.scenario.world.digest, copy.scenario.world.names) == (
        scenario.world.digest,
        ("obstacle 1", "map m"),
    )
    assert certify(*copy).certified
    data = json.loads(path.read_text())
    schema = json.loads((share_directory() / "config/scenario.schema.json").read_text())
    Draft7Validator(schema).validate(data["scenario"])
    packed = data["scenario"]["map"][0]
    for change in ({"blocked": packed["blocked"][:-8]}, {"blocked": "?"}, {"height": 1999}):
        data["scenario"]["map"] = [packed | change]
        path.write_text(json.dumps(data, indent=1))
        with pytest.raises(FileError, match=r"line \d+: scenario.map\[0\].blocked: is damaged"):
            load_plan(path)


def test_a_plan_written_by_hand_may_name_its_map(site, tmp_path):
    scenario = yaml.safe_load(site().read_text())
    robots = [{"name": "a", "setpoints": [{"t": 0, "position": [2, 1]}]}]
    (tmp_path / "plan.json").write_text(json.dumps({"scenario": scenario, "robots": robots}))
    assert certify(*load_plan(tmp_path / "plan.json")).conflicts[0].obstacle == "map m"


def png(width, height, flip=False):
    def chunk(kind, body):
        return (
            struct.pack(">I", len(body)) + kind + body + struct.pack(">I", zlib.crc32(kind + body))
        )

    header = chunk(b"IHDR", struct.pack(">IIBBBBB", width, height, 8, 0, 0, 0, 0))
    data = bytearray(chunk(b"IDAT", zlib.compress(b"\0\xfe\xfe" * 2, 0)))
    data[16] ^= 255 * flip
    return b"\x89PNG\r\n\x1a\n" + header + data + chunk(b"IEND", b"")


def refusal(path, capsys):
    assert main(["plan", str(path)]) == 2
    return capsys.readouterr().err


@pytest.mark.parametrize(
    ("image", "words"),
    [
        (None, "is not there; the path counts from"),
        (b"", "is damaged, or no PGM, PNG or BMP"),
        (b"version https://git-lfs.github.com/spec/v1\n", "is damaged, or no PGM"),
        (netpbm(5, 255, b"\xfe" * 11), "is cut short, at 11 of 12"),
        (netpbm(2, 255, b"1 2 x"), "not all numbers"),
        (netpbm(5, 0, b"\0" * 12), "a white of 0"),
        (netpbm(5, 15, b"\xfe" * 12), "a white of 15"),
        (b"P5 0 3 255\n", "has no pixels"),
        (b"P5 100000 100000 255\n", "100,000 x 100,000 pixels, and the limit is 100,000,000"),
        (png(2, 2)[:50], "is damaged"),
        (png(2, 2, flip=True), "is damaged"),
        (png(2, 9), "is damaged"),
        (png(11_000, 11_000), "the limit is 100,000,000"),
        (png(10**6, 10**6), "the limit is 100,000,000"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_missing_damaged_or_huge_image_is_refused(site, capsys, image, words):
    message = refusal(site(image), capsys)
    assert "m.yaml, line 1: image: " in message
    assert words in message


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"resolution": 0}, "line 2: resolution: must be a cell's side in m, such as 0.05"),
        ({"resolution": "0,05"}, "line 2: resolution: 0,05 has a decimal comma; write 0.05"),
        ({"origin": [0, 0]}, "line 3: origin: must be x, y and yaw, such as"),
        ({"origin": "[0, 0, nan]"}, "line 3: origin: must be a finite number"),
        ({"negate": "maybe"}, "line 4: negate: must be true or false"),
        ({"occupied_thresh": 65}, "line 5: occupied_thresh: must be a probability from 0 to 1"),
        ({"free_thresh": None}, "line 1: free_thresh: is missing; add it, as in"),
        ({"free_thresh": None, "free_tresh": 0.2}, "line 6: free_tresh: unknown key; did you mean"),
        ({"mode": "binary"}, "line 7: mode: must be one of trinary, scale, raw"),
    ],
)
def test_a_bad_key_of_a_map_is_refused_with_its_line_and_fix(site, capsys, keys, words):
    assert f"m.yaml, {words}" in refusal(site(**keys), capsys)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("map:", "map: must be the path of a Nav2 map's YAML file, as in"),
        ("map: maps/none.yaml", "none.yaml; the path counts from the scenario's file"),
        ("map: maps", "map: there is no file"),
        ("map: maps/m.png", "map: name the map's YAML file, as in m.yaml"),
        ("map: [maps/m.yaml, [x]]", "map[1]: must be the path of"),
        ("map: {image: m.png}", "map: keep these keys in the map's own file"),
        ("maps: maps/m.yaml", "maps: unknown key; did you mean map?"),
        ("obstacles: [{polygon: [[0, 0], [1, 1]]}]", "polygon: needs at least 3 different corners"),
        ("obstacles: [{polygon: [0, 0, 1, 1]}]", "polygon[0]: a corner must be [x, y]"),
        ("obstacles: [{polygon: [[0, 0], [1, 1], [0, .nan]]}]", "polygon[2]: must be a finite"),
        ("obstacles: [{polygon: [[0, 0], [2, 2], [2, 0], [0, 2]]}]", "touch at [1, 1]; list the"),
        ("obstacles: [{polygon: [[0, 0], [1, 1], [2, 2]]}]", "its sides cross or touch"),
        ("obstacles: [{polygon: [], radius: 1}]", "a polygon takes no other key"),
        ("risk_per_hour: 0", "risk_per_hour: must be a probability between 0 and 1, such as 1e-6"),
        ("risk_per_hour: 1", "risk_per_hour: must be a probability between 0 and 1"),
        ("risk_per_hour: 0.1%", "risk_per_hour: takes no percentage; write 0.001"),
        ("criterion: tubes", "criterion: must be one of"),
    ],
)
def test_a_bad_key_of_the_world_is_refused_with_its_line_and_fix(site, capsys, line, words):
    message = refusal(site(scenario=line), capsys)
    assert "s.yaml, line 3: " in message
    assert words in message


@pytest.mark.parametrize("value", ["-0.1", ".nan", ".inf", "5 cm", "[0.1, 0.1]", "0,1"])
@pytest.mark.parametrize(
    "key", ["max_acceleration", "localization_error", "tracking_error", "downwash"]
)
def test_a_bad_key_of_a_robot_is_refused_with_its_line_and_fix(tmp_path, capsys, key, value):
    text = "robots: [{name: a, start: [0, 0, 1], diameter: 1, gain: 3, noise: 0}]\ndefaults:\n"
    (tmp_path / "s.yaml").write_text(f"{text}  {key}: {value}\n")
    message = refusal(tmp_path / "s.yaml", capsys)
    assert f"s.yaml, line 3: defaults.{key}: " in message
    assert "must be a" in message or "write 0.1" in message


@pytest.mark.parametrize(
    ("start", "line", "words"),
    [
        ("[0, 0]", "defaults: {downwash: 0.3}", "defaults.downwash: needs a 3-D scenario"),
        ("[0, 0]", "defaults: {max_acceleration: 0}", "above zero"),
        ("[0, 0]", "defaults: {localization_error: }", "is empty, but must be"),
        ("[0, 0]", "defaults: {localisation_error: 1}", "did you mean localization_error?"),
        ("[0]", "map: maps/m.yaml", "map: polygons and maps are planar; give the robots 2"),
        ("[0]", "obstacles: [{polygon: [[0, 0], [1, 0], [0, 1]]}]", "are planar"),
    ],
)
def test_a_key_that_does_not_suit_the_robots_is_refused(site, capsys, start, line, words):
    robots = f"robots: [{{name: a, start: {start}, diameter: 1, gain: 3, noise: 0}}]"
    (path := site()).write_text(f"{robots}\n{line}\n")
    message = refusal(path, capsys)
    assert "s.yaml, line 2: " in message
    assert words in message

"""One fleet with a host for each robot, under packet loss, delay and a partition."""

import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest
from support.hosts import Hosts
from support.live_fleet import Fleet, pose, scenario

from ccpa_ros.action import Navigate
from ccpa_ros.locations import share_directory

ROUTES = {"a": [(-4, 0), (4, 0)], "b": [(4, 0), (-4, 0)], "c": [(0, -4), (0, 4)]}
RETURNS = {"a": (-4, 2), "b": (4, -2), "c": (0, -4)}
RADIO = {"loss_percent": 30, "delay": (0.05, 0.15)}
ISOLATED = ["unshare", "--net", *([] if os.getuid() == 0 else ["--map-root-user"])]


def test_a_fleet_on_separate_hosts_survives_loss_delay_and_a_partition(tmp_path):
    if not all(map(shutil.which, ("unshare", "nsenter", "ip"))):
        pytest.skip("needs util-linux and iproute2")
    if subprocess.run(
        [*ISOLATED, "ip", "tuntap", "add", "mode", "tap"], capture_output=True
    ).returncode:
        pytest.skip("network namespaces with TAP devices are not allowed here")
    # Loading the library is the surest way to learn its version.
    with Fleet(tmp_path, scenario(ROUTES)):
        is_kilted = "libfastdds" in Path("/proc/self/maps").read_text()
    key, release = ("FASTDDS", "kilted") if is_kilted else ("FASTRTPS", "jazzy")
    profile = str(share_directory() / "config" / f"fastdds_lossy_{release}.xml")
    variables = os.environ | {
        "PYTHONPATH": f"{Path(__file__).parents[1]}:{os.environ.get('PYTHONPATH', '')}".strip(":"),
        # The new namespace has no way out.
        "ROS_AUTOMATIC_DISCOVERY_RANGE": "SUBNET",
        f"{key}_DEFAULT_PROFILES_FILE": profile,
    }
    command = [*ISOLATED, sys.executable, __file__, tmp_path]
    assert subprocess.run(command, env=variables).returncode == 0


def run_across_hosts(folder):
    hosts = Hosts(ROUTES)
    with Fleet(folder, scenario(ROUTES), sim_time=False) as fleet:
        hosts.disturb(**RADIO)
        began = time.monotonic()
        fleet.simulator()
        for name in ROUTES:
            fleet.planner(name, prefix=hosts.prefix(name))
        fleet.until_all("state", "moving", limit=150)
        print(f"moving after {time.monotonic() - began:.1f} s at 30% loss")
        fleet.assert_at_goals()

        # Released together, they are all on their way when the network splits.
        fleet.call("/ccpa/stop")
        handles = [fleet.send(name, pose(*goal)) for name, goal in RETURNS.items()]
        fleet.pause(1.0)
        assert fleet.call("/ccpa/resume").success
        fleet.until_all("state", "moving")
        fleet.until(lambda: fleet.position("a")[0] < 3.6)
        hosts.disturb(cut_off=["a"], **RADIO)
        fleet.until_all("silent", "a", "bc")
        fleet.until_all("silent", "b c", "a")

        # The majority takes a new goal, and the minority does not.
        handles[2] = fleet.send("c", pose(0, 6))
        assert fleet.outcome(handles[2]).result.code == Navigate.Result.REACHED
        handles[0] = fleet.send("a", pose(-4, 3))
        fleet.until_reason("a", "no majority")

        hosts.disturb(**RADIO)
        began = time.monotonic()
        codes = [fleet.outcome(handle).result.code for handle in handles]
        assert codes == [Navigate.Result.REACHED] * 3
        print(f"home {time.monotonic() - began:.1f} s after the partition healed")
        assert fleet.closest_approach() > 0.5
        fleet.assert_no_collision()


if __name__ == "__main__":
    run_across_hosts(sys.argv[1])

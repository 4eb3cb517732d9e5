"""Four robots in ir-sim or rotorpy, driven over DDS: python bench/closed_loop.py [CASE...]

Each robot gets a new random goal when it arrives. Contact is judged from the simulator's true
positions. The fleets are in test/scenarios/robots/: CASE_manual.yaml is set up as docs/connect.md
says, and CASE.yaml, for --variant "", has only a gain, a noise and a speed.
"""

import argparse
import os
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

from ccpa_ros.launching import environment, network

environment.enter()
sys.path.insert(0, str(Path(__file__).parents[1] / "test"))

import numpy as np  # noqa: E402
from support import closed_loop  # noqa: E402
from support.third_party import SIMULATORS  # noqa: E402


@contextmanager
def sandbox():
    with network.private_domain() as domain, tempfile.TemporaryDirectory() as folder:
        local = network.on_localhost(os.environ) | {"ROS_DOMAIN_ID": str(domain)}
        os.environ.clear()
        os.environ.update(local, ROS_LOG_DIR=folder)
        yield folder


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("cases", nargs="*", default=list(SIMULATORS), help=", ".join(SIMULATORS))
    add("--seeds", type=int, nargs="+", default=range(5))
    add("--seconds", type=float, default=90.0)
    add("--variant", default="_manual")
    add("--checkout", type=Path, help="run the planners of another checkout")
    add("--keep", type=Path, help="a folder for each run's log and true positions")
    args = parser.parse_args()
    is_clean = True
    for case in args.cases:
        for seed in args.seeds:
            with sandbox() as folder:
                result = closed_loop.run(
                    folder, case, args.variant, seed, args.seconds, checkout=args.checkout
                )
            track, log = result.pop("track"), result.pop("log")
            if args.keep:
                np.save(args.keep / f"{case}{args.variant}_{seed}.npy", track)
                (args.keep / f"{case}{args.variant}_{seed}.log").write_text(log)
            print(case, seed, result, flush=True)
            is_clean &= result["least_gap"] > 0 and not result["halts"]
    return 0 if is_clean else 1


if __name__ == "__main__":
    sys.exit(main())

"""Seconds from `ccpa run` to certified plans, and to the end: python bench/startup.py

Real processes over DDS, on this machine only. Run it when the machine is otherwise idle.
"""

import argparse
import statistics
import subprocess
import sys
import time

CASES = (("exp3", "auction"), ("exp3", "priority"), ("circle32", "auction"))


def timed_run(scenario, coordination):
    command = [sys.executable, "-m", "ccpa_ros.cli.main", "run", scenario]
    command += ["--coordination", coordination]
    began, certified = time.monotonic(), float("nan")
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE) as run:
        first = next((line for line in run.stderr if b"plans are certified" in line), None)
        if first is not None:
            certified = time.monotonic() - began
        run.stderr.read()
    return certified, time.monotonic() - began, run.returncode == 0


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=3, help="of each case; the median is shown")
    runs = parser.parse_args().runs
    print("| Scenario | Coordination | To certified (s) | To the end (s) | Succeeded |")
    print("|---|---|---|---|---|")
    for scenario, coordination in CASES:
        results = [timed_run(scenario, coordination) for _ in range(runs)]
        certified, ended, succeeded = zip(*results, strict=True)
        print(
            f"| {scenario} | {coordination} | {statistics.median(certified):.1f} "
            f"| {statistics.median(ended):.1f} | {sum(succeeded)} of {runs} |",
            flush=True,
        )


if __name__ == "__main__":
    main()

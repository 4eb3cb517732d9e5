"""How near `ccpa fit` comes to known plants: python bench/fit_accuracy.py [SEEDS]."""

import sys
from pathlib import Path

import numpy as np

from ccpa_ros.fitting.fit import fit

sys.path.insert(0, str(Path(__file__).parents[1] / "test" / "fitting"))
from robot_logs import record

PLANT = {"gain": 3.0, "noise": 0.0025}
CASES = {
    "steps, 50 Hz, 5 mm": {},
    "ramps, 50 Hz, 5 mm": {"kind": "ramps"},
    "sines, 10 Hz, 5 mm": {"kind": "sines", "rate": 10},
    "steps, 50 Hz, 20 mm": {"sensor": 0.02},
    "steps, 50 Hz, 50 mm": {"sensor": 0.05},
    "steps, 10 Hz, 20 mm": {"rate": 10, "sensor": 0.02},
    "steps, 50 Hz, 5 mm, second order": {"gain": 6.9, "damping": 3.4, "noise": 0.005},
}


def main() -> None:
    seeds = int(sys.argv[1]) if sys.argv[1:] else 10
    print("| Setpoints, rate, sensor noise | Gain / truth | Noise / truth | Warned |")
    print("|---|---|---|---|")
    for name, changes in CASES.items():
        truth = PLANT | changes
        fits = [fit(record(seed, **truth), 1 + ("damping" in truth)) for seed in range(seeds)]
        ratios = [np.hstack([each.keys[key] for each in fits]) / truth[key] for key in PLANT]
        spans = " | ".join(f"{each.min():.2f} to {each.max():.2f}" for each in ratios)
        warned = sum(bool(each.problems) for each in fits)
        print(f"| {name} | {spans} | {warned} of {seeds} |", flush=True)


if __name__ == "__main__":
    main()

"""Are the keys of `ccpa fit` safe to paste? python bench/fit_docking.py [SEED] [WORDS...]

Each robot is fitted from four kinds of log, and then docks beside a parked one at the smallest
certified gap. WORDS choose the robots whose names hold them.
"""

import sys
from dataclasses import replace
from pathlib import Path

from ccpa_ros.fitting.fit import fit

sys.path.insert(0, str(Path(__file__).parents[1] / "test" / "fitting"))
from docking import Machine, dock, hardest_approach, log_of, planned_approach

FIRST, SECOND = Machine(3.0, noise=1e-4), Machine(6.9, 3.4, noise=5e-4)
FAULTS = {
    "no fault": {},
    "setpoints 150 ms late": {"delay": 0.15},
    "150 ms in the loop": {"loop_delay": 0.15},
    "0.8 m/s²": {"top_acceleration": 0.8},
    "0.8 m/s² on each axis, 0.8 m/s, 100 ms in the loop": {
        "top_acceleration": 0.8,
        "per_axis": True,
        "top_speed": 0.8,
        "loop_delay": 0.1,
    },
}
LOGS = ("gentle sines", "gentle ramps", "brisk ramps", "steps")
APPROACHES = ((planned_approach, (-4.0, 0.0)), (hardest_approach, (-2.0, -1.5)))


def span(values: list[float]) -> str:
    return f"{min(values):.2f} to {max(values):.2f}"


def main() -> None:
    seed, words = int(sys.argv[1]) if sys.argv[1:] else 0, sys.argv[2:]
    print(
        "| Robot | Warned | `max_acceleration` | `tracking_error` | Most of it used "
        "| Gap, `cantelli` | Gap, `tube` | Touches |\n" + "|---" * 8 + "|"
    )
    for order, plant in enumerate((FIRST, SECOND), start=1):
        for fault, changes in FAULTS.items():
            name, machine = f"order {order}, {fault}", replace(plant, **changes)
            if not all(word in name for word in words):
                continue
            fits = [fit(log_of(machine, kind, seed), order) for kind in LOGS]
            docked = [dock(machine, each.keys, *way) for each in fits for way in APPROACHES]
            results = [result for each in docked for result in each.values()]
            cells = (
                name,
                sum(bool(each.problems) for each in fits),
                *(
                    span([f.keys[key] for f in fits])
                    for key in ("max_acceleration", "tracking_error")
                ),
                f"{max(each.used for each in results):.0%}",
                *(span([each[c].certified_gap for each in docked]) for c in ("cantelli", "tube")),
                sum(each.touches for each in results),
            )
            print("|", " | ".join(map(str, cells)), "|", flush=True)


if __name__ == "__main__":
    main()

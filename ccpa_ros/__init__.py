"""Multi-robot plans with a continuous-time bound on collision probability.

The names in ``__all__`` are the public API, described in docs/api.md. The modules behind them
are internal. They load on first use, because every node process imports this package.
"""

from importlib import import_module
from pkgutil import extend_path
from typing import TYPE_CHECKING, Any

# The generated msg, srv and action packages may be installed apart from these sources.
__path__ = extend_path(__path__, __name__)

_MODULES = {
    "coordination.offline": ("plan",),
    "errors": ("CcpaError",),
    "evaluation.monte_carlo": ("simulate",),
    "files.plan": ("load_plan", "save_plan"),
    "files.scenario": ("load_scenario", "scenario_from_data"),
    "model.plan": ("Plan",),
    "safety.certificate": ("certify",),
    "safety.check": ("check_plans", "check_processes"),
    "safety.detectors": ("Belief", "Direct", "Grid", "Lattice"),
    "safety.process": ("Process",),
}

__all__ = [
    "Belief",
    "CcpaError",
    "Direct",
    "Grid",
    "Lattice",
    "Plan",
    "Process",
    "certify",
    "check_plans",
    "check_processes",
    "load_plan",
    "load_scenario",
    "plan",
    "save_plan",
    "scenario_from_data",
    "simulate",
]

if TYPE_CHECKING:
    from ccpa_ros.coordination.offline import plan
    from ccpa_ros.errors import CcpaError
    from ccpa_ros.evaluation.monte_carlo import simulate
    from ccpa_ros.files.plan import load_plan, save_plan
    from ccpa_ros.files.scenario import load_scenario, scenario_from_data
    from ccpa_ros.model.plan import Plan
    from ccpa_ros.safety.certificate import certify
    from ccpa_ros.safety.check import check_plans, check_processes
    from ccpa_ros.safety.detectors import Belief, Direct, Grid, Lattice
    from ccpa_ros.safety.process import Process


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})

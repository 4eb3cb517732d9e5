"""Every detector of the paper, behind one interface. Only `Adaptive` and `Grid` can certify."""

from __future__ import annotations

import bisect
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from ccpa_ros.errors import InvalidValue
from ccpa_ros.model.scenario import check_choice
from ccpa_ros.model.trajectory import Trajectory
from ccpa_ros.model.values import finite_array, positive
from ccpa_ros.safety import sampling
from ccpa_ros.safety.process import ProcessMotion, overall_rates
from ccpa_ros.safety.rules import Body


@dataclass(frozen=True)
class Adaptive:
    """The paper's Algorithm 2 with local bounds: the default, and the one that planners use."""


@dataclass(frozen=True)
class Grid:
    """The paper's Algorithm 1: a uniform grid, refined until global rate bounds prove it."""

    def search(self, curve: sampling.Curve) -> sampling.Sampled:
        """Decide one pair."""
        bodies = [body for body in (curve.own, curve.other) if isinstance(body, Body)]
        speeds, growths = zip(*(_rates(body, curve.until) for body in bodies), strict=True)
        return sampling.naive_grid(curve, sum(speeds), max(growths))


@dataclass(frozen=True)
class Direct:
    """The DIRECT minimiser, with about ``budget`` samples a pair. It needs no rate bounds."""

    budget: int = 300

    def __post_init__(self) -> None:
        if not 1 <= self.budget <= sampling.MAX_SAMPLES:
            raise InvalidValue("budget", f"must be from 1 to {sampling.MAX_SAMPLES}")

    def search(self, curve: sampling.Curve) -> sampling.Sampled:
        """Look for a conflict of one pair."""
        return sampling.minimise(curve, int(self.budget))


def _log_normal_quantile(probability: float) -> float:
    return float(10.0 * 3.0 ** ndtri(probability))


@dataclass(frozen=True)
class Belief:
    """Algorithm 1, with the Lipschitz number at a quantile of a belief about it.

    Attributes:
        quantile: Maps a probability to a Lipschitz number in m/s for all the criterion functions,
            as the ``ppf`` of a scipy distribution does. The default is log-normal, with a median
            of 10 m/s and a factor of 3 for each standard deviation.
        confidence: The probability at which it is read.
    """

    quantile: Callable[[float], float] = _log_normal_quantile
    confidence: float = 0.99

    def __post_init__(self) -> None:
        _check_confidence(self.confidence)
        positive("quantile", self.quantile(self.confidence))

    def search(self, curve: sampling.Curve) -> sampling.Sampled:
        """Look for a conflict of one pair."""
        return sampling.naive_grid(curve, self.quantile(self.confidence))


@dataclass(frozen=True)
class Lattice:
    """The appendix's lattice: the coarsest that reaches ``confidence`` under ``prior``.

    Attributes:
        prior: Entry n is the probability that the fleet's lowest criterion changes sign n times.
            The default is the paper's example.
        confidence: Of not missing a conflict, if the changes fall independently and uniformly.
    """

    prior: Sequence[float] = (0.5, 0.1, 0.4)
    confidence: float = 0.999

    def __post_init__(self) -> None:
        _check_confidence(self.confidence)
        prior = finite_array("prior", self.prior)
        if prior.ndim != 1 or (prior < 0).any() or not math.isclose(prior.sum(), 1, rel_tol=1e-6):
            raise InvalidValue("prior", "must be a list of probabilities that add up to 1")
        if self.intervals >= sampling.MAX_SAMPLES:
            raise InvalidValue("confidence", f"needs over {sampling.MAX_SAMPLES} samples; lower it")

    @property
    def intervals(self) -> int:
        """The paper's k."""
        allowed = (1 - self.confidence) * (1 + 1e-9)
        return 1 + bisect.bisect_left(
            range(1, sampling.MAX_SAMPLES),
            True,
            key=lambda intervals: sampling.miss_probability(self.prior, intervals) <= allowed,
        )

    def search(self, curve: sampling.Curve) -> sampling.Sampled:
        """Look for a conflict of one pair."""
        return sampling.fixed_lattice(curve, self.intervals)


Detector = Adaptive | Grid | Direct | Belief | Lattice

_BY_NAME: dict[str, Callable[[], Detector]] = {
    "adaptive": Adaptive,
    "grid": Grid,
    "direct": Direct,
    "belief": Belief,
    "lattice": Lattice,
}
DETECTORS = tuple(_BY_NAME)


def chosen(detector: Detector | str) -> Detector:
    """The detector itself, or the one of that name with its defaults."""
    if not isinstance(detector, str):
        return detector
    check_choice("detector", detector, DETECTORS)
    return _BY_NAME[detector]()


def _check_confidence(confidence: float) -> None:
    if not 0 < confidence < 1:
        raise InvalidValue("confidence", f"must be between 0 and 1, such as 0.99, not {confidence}")


def _rates(body: Body, until: float) -> tuple[float, float]:
    if isinstance(body.motion, Trajectory):
        return overall_rates(body.motion)
    assert isinstance(body.motion, ProcessMotion)
    # Enclosing the pieces tests the user's bounds against the user's moments.
    _ = body.enclosure
    speeds, growths = body.motion.rates(np.zeros(1), np.array([until]))
    return float(speeds[0]), float(growths[0])

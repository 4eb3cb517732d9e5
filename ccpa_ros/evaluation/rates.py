"""Shares of runs, with confidence intervals that allow for how they were picked."""

from __future__ import annotations

from dataclasses import dataclass

from scipy.special import betaincinv

CONFIDENCE = 0.95


@dataclass(frozen=True)
class Rate:
    """``count`` of ``draws`` runs.

    Attributes:
        rivals: The number of counts that this one was picked from by its size. Some count is high
            by luck, so each may take only its share of the interval's 5% (Bonferroni).
        is_largest: Whether it stands for the largest of their probabilities. The upper end then
            needs no such care, since it is no lower than that of the truly largest.
        doubtful: How many of ``count`` may be too many. The lower end leaves them out.
    """

    count: int
    draws: int
    rivals: int = 1
    is_largest: bool = False
    doubtful: int = 0

    @property
    def share(self) -> float:
        """From 0 to 1."""
        return self.count / self.draws

    @property
    def interval(self) -> tuple[float, float]:
        """A Clopper-Pearson interval that holds the probability with at least 95% confidence."""
        tail, hits, misses = (1 - CONFIDENCE) / 2, self.count, self.draws - self.count
        shared = tail / max(self.rivals, 1)
        sure = hits - self.doubtful
        low = betaincinv(sure, self.draws - sure + 1, shared) if sure else 0.0
        high = (
            1 - betaincinv(misses, hits + 1, tail if self.is_largest else shared) if misses else 1
        )
        return float(low), float(high)

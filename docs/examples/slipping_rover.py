"""Certify rovers whose wheels slip in proportion to their speed.

With e the offset from the goal, each follows ``de = -k e dt + s e dW + √ν dV``. The slip makes the
position skewed and heavy-tailed, and its covariance depends on the route.
"""

import numpy as np

from ccpa_ros import check_processes


class SlippingRover:
    """A `ccpa_ros.Process`. It needs ``slip² < 2 gain``."""

    def __init__(self, start, goal, gain=1.0, slip=0.15, noise=1e-3):
        self.goal = np.array(goal, dtype=float)
        self.offset = np.array(start) - self.goal
        self.gain, self.slip, self.noise = gain, slip, noise
        self.decay = 2 * gain - slip**2  # of the second moment

    def mean(self, times):
        return self.goal + np.exp(-self.gain * times)[:, None] * self.offset

    def covariance(self, times):
        along = (np.exp(-self.decay * times) - np.exp(-2 * self.gain * times))[:, None, None]
        around = (self.noise * -np.expm1(-self.decay * times) / self.decay)[:, None, None]
        return along * np.outer(self.offset, self.offset) + around * np.eye(len(self.goal))

    def rate_bounds(self, starts, ends):
        distance = np.linalg.norm(self.offset)
        rising = self.slip**2 * np.exp(-2 * self.gain * starts)
        falling = self.decay * np.exp(-self.decay * starts) * -np.expm1(-(self.slip**2) * ends)
        return (
            self.gain * distance * np.exp(-self.gain * starts),
            distance**2 * np.maximum(rising, falling) + self.noise * np.exp(-self.decay * starts),
        )


def passing(gap):
    """Two rovers that pass each other in lanes ``gap`` m apart."""
    return {"east": SlippingRover([-4, 0], [4, 0]), "west": SlippingRover([4, gap], [-4, gap])}


if __name__ == "__main__":
    for gap in (0.6, 0.7):
        detection = check_processes(passing(gap), diameters=0.5, until=20.0)
        print(f"{gap} m apart: {detection.verdict}", *detection.problems, sep="; ")

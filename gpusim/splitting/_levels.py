"""The levels of v between the two peaks, and how many copies each should have."""

from dataclasses import dataclass

import numpy as np

from gpusim.splitting._runs import FORWARD
from gpusim.splitting._stepper import MOST_SAMPLES, Floats, Indices
from gpusim.splitting._survey import Survey

WIDEST = 0.5  # thermal speeds
WIDTH = 3.5  # of v0^2 / (the faster peak's speed): P(v) then changes about e-fold in a level
ROUND = 0.7  # of the time in which v diffuses by a level's width
SHORTEST_ROUND = (
    6  # samples: in fewer, most copies have no hit, and copying costs more than they do
)
COPIES = 1200  # in all, unless that leaves a level fewer than one for each repeat


@dataclass(frozen=True)
class Levels:
    """Even levels, with as many copies in each, give the least variance when v diffuses."""

    survey: Survey
    thermal_speed: float

    @property
    def ends(self) -> Floats:
        """Between which a passage goes: the two peaks, or the thresholds if further out."""
        return np.maximum(np.abs(self.survey.peaks), self.survey.threshold) * [-1, 1]

    @property
    def width(self) -> float:
        v0 = self.thermal_speed
        return v0 * min(WIDEST, WIDTH * v0 / np.abs(self.ends).max())

    @property
    def samples_per_round(self) -> int:
        crossing = self.width**2 / self.survey.square_step
        return min(max(round(ROUND * crossing), SHORTEST_ROUND), MOST_SAMPLES)

    def of(self, home: Indices, velocity: Floats | float) -> Indices:
        """Counted from home towards the other end. Level 0 is home itself, and all beyond it."""
        from_home = np.where(home == FORWARD, -1, 1) * (velocity - self.ends[home])
        return np.ceil(from_home.clip(min=0) / self.width).astype(np.intp)

    def copies_wanted(self, home: Indices, level: Indices, repeats: int) -> Floats:
        """In all the repeats together. Past the barrier a copy needs no help, and gets none."""
        each = max(COPIES * self.width / np.ptp(self.ends), repeats)
        margin = self.thermal_speed / 2 / self.width
        return np.where(level <= self.of(home, self.survey.barrier) + margin, each, 0)

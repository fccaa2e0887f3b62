"""The levels of v between the two peaks, and how many copies each should have."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpusim.kernels.cpu.weighted_ensemble import REPEATS, LevelTable, level_of
from gpusim.kernels.rounds import BACKWARD, FORWARD
from gpusim.splitting._copies import Floats
from gpusim.splitting._stepper import MOST_SAMPLES
from gpusim.splitting._survey import Survey

WIDEST = 0.5  # thermal speeds
WIDTH = 3.5  # of v0^2 / (the faster peak's speed): P(v) then changes about e-fold in a level
ROUND = 0.7  # of the time in which v diffuses by a level's width
SHORTEST_ROUND = 6  # samples: in fewer, most copies have no hit, and copying costs more
COPIES = 1200  # in all, unless that leaves a level fewer than one for each repeat


@dataclass(frozen=True)
class Levels:
    """Even levels, with as many copies in each, give the least variance when v diffuses."""

    survey: Survey
    thermal_speed: float

    @cached_property
    def ends(self) -> Floats:
        """Between which a passage goes: the two peaks, or the thresholds if further out."""
        return np.maximum(np.abs(self.survey.peaks), self.survey.threshold) * [-1, 1]

    @cached_property
    def width(self) -> float:
        v0 = self.thermal_speed
        return v0 * min(WIDEST, WIDTH * v0 / np.abs(self.ends).max())

    @cached_property
    def samples_per_round(self) -> int:
        crossing = self.width**2 / self.survey.square_step
        return min(max(round(ROUND * crossing), SHORTEST_ROUND), MOST_SAMPLES)

    @cached_property
    def table(self) -> LevelTable:
        """Half a thermal speed past the barrier a copy needs no more help, and gets none."""
        ends, width = self.ends, self.width
        barrier = [level_of(ends, width, home, self.survey.barrier) for home in (BACKWARD, FORWARD)]
        # One more than a passage has, in case rounding puts a copy there.
        level = np.arange(level_of(ends, width, BACKWARD, ends[FORWARD]) + 2)[:, None]
        is_helped = level <= np.add(barrier, self.thermal_speed / 2 / width)
        each = max(COPIES * width / np.ptp(ends), REPEATS)
        return LevelTable(ends, width, np.where(is_helped, each, 0.0).ravel())

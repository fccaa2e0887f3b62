"""Whether the samples fall on enough phases of a periodic force, and a run in which they would."""

import math
from functools import lru_cache

import numpy as np

from gpusim.analysis._harmonics import Harmonics, Times
from gpusim.analysis._ratio import Array, Ratio
from gpusim.analysis._reader import PointData
from gpusim.model import scales

FEWEST_PHASES, MOST_PHASES = 6, 32  # the most misplace about 3% of P(v) under the sharpest force
ADVISED_PERIODS = 4  # at least; D needs two
ADVISED_LEAK = 0.1  # of the relative error that thermal noise leaves
DURATIONS_TRIED = 4096
MOST_ADVISED_SAMPLES = 100_000


class Phases:
    """Weights for the sampled velocities that give their distribution over whole periods."""

    def __init__(self, data: PointData, harmonics: Harmonics, replicas: int) -> None:
        self._harmonics, self._grid = harmonics, data.grid
        mean = Ratio(len(data.grid.time))
        for velocity in data.samples("velocity", replicas):
            mean.add(velocity)
        self._longest = int(np.count_nonzero(mean.count))
        self._needed = _phases_needed(data, harmonics, mean)

    @property
    def are_covered(self) -> bool:
        return bool(self._weights(self._longest).any())

    def weights(self, velocity: Array) -> Array:
        """Over (replica, time), with a mean of 1. They are 0 for a replica with too few phases."""
        weights, sizes = np.zeros(velocity.shape), np.isfinite(velocity).sum(axis=1)
        for size in np.unique(sizes).tolist():
            weights[sizes == size, :size] = size * self._weights(size)
        return weights

    def _weights(self, size: int) -> Array:
        if size < FEWEST_PHASES:
            return np.zeros(size)
        times = Times(float(self._grid.time[0]), self._grid.spacing, size)
        weights, phases = _evened(self._harmonics, times)
        return weights if phases >= self._needed else np.zeros(size)


def advised_clock(data: PointData, harmonics: Harmonics) -> tuple[float, float]:
    """A sample_interval and a duration, near the scan's, with which nothing is withheld."""
    scan = data.grid.scan
    least = max(scan.duration, ADVISED_PERIODS * harmonics.slowest_period)
    first = math.ceil(least / harmonics.periods[0] * (1 - 1e-9))
    durations = np.arange(first, first + DURATIONS_TRIED, dtype=np.float64)
    durations *= harmonics.periods[0]
    # Periods with no common multiple are never all whole, but come near enough.
    noise = np.sqrt(scales.relaxation_time(data.setup.point) / (data.grid.replicas * durations))
    leaks = np.maximum(harmonics.leak(durations) / noise, ADVISED_LEAK)
    duration = float(durations[leaks.argmin()])
    intervals = min(round(duration / scan.sample_interval), MOST_ADVISED_SAMPLES)
    return duration / _covering_intervals(harmonics, duration, intervals), duration


def _covering_intervals(harmonics: Harmonics, duration: float, least: int) -> int:
    """Into how many to divide the duration, so that the samples fall on enough phases."""
    least = max(least, MOST_PHASES)
    while least <= MOST_ADVISED_SAMPLES:
        # A count that shares a factor with the number of periods repeats its phases.
        for count in range(least, least + 6):
            if _evened(harmonics, Times(0.0, duration / count, count + 1))[1] > MOST_PHASES:
                return count
        least *= 2
    return least


@lru_cache(maxsize=64)
def _evened(harmonics: Harmonics, times: Times) -> tuple[Array, int]:
    """The samples' weights, and how many evenly spread phases they are then worth."""
    weights, leak = harmonics.evening(times)
    return weights, math.ceil(max(leak, 1e-12) ** -0.5)


def _phases_needed(data: PointData, harmonics: Harmonics, velocity: Ratio) -> float:
    """So many that the distributions of v at neighbouring phases overlap."""
    is_known = velocity.count > 1
    if not is_known.any() or not velocity.error[is_known].any():
        return MOST_PHASES
    width = math.sqrt(np.mean((velocity.error**2 * velocity.count)[is_known]))
    amplitude = math.sqrt(2) * float(velocity.value[is_known].std())
    needed = math.pi * amplitude / width  # the mean then moves by two widths at most
    if not harmonics.is_sinusoidal:  # a pulse and its whole effect could lie between two phases
        needed = max(needed, 2 * harmonics.periods[0] / scales.relaxation_time(data.setup.point))
    return min(max(needed, FEWEST_PHASES), MOST_PHASES)

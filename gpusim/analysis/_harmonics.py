"""The waves in a body's response to a periodic force, and weights for samples that cancel them.

Once the start is forgotten, the ensemble mean of any quantity is a constant plus waves
exp(2 pi i f t), whose frequencies f are whole combinations of the force's own. An average over time
should give that constant. Its *leakage* is how much of the waves it lets through, as a share of the
quantity's size. A force with sharp edges has stronger harmonics than sines, and so more leakage.

`Harmonics` lists the waves, and finds the weights. `PhaseWeights` applies them to P(v), if the
samples fall on enough phases of the force. `advised_clock` finds a run in which they would.
"""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpusim.analysis._averages import Array, Ratio
from gpusim.analysis._point_data import PointData
from gpusim.formula.periods import is_sinusoidal, periods_of
from gpusim.model import Force, scales

Waves = NDArray[np.complex128]  # a value for each frequency

MOST_HARMONICS = 128
STRONG_ORDER = 2  # harmonics up to this one may be as large as the first, as they are in v^2
# Amplitudes fall with the order to this power: as under kinks, and as under the sharpest pulses.
SINUSOIDAL_DECAY, SHARP_DECAY = 2.0, 0.5
# The ridges that `phase_weights` tries in turn. A smaller one cancels more, with less even weights.
PHASE_RIDGES = (1e-7, 1e-5, 1e-3, 1e-1)

FEWEST_PHASES, MOST_PHASES = 6, 32  # the most misplace about 3% of P(v) under the sharpest force
ADVISED_PERIODS = 4  # at least; D needs two
ADVISED_LEAKAGE = 0.1  # of the relative error that thermal noise leaves
DURATIONS_TRIED = 4096  # each a period longer than the last
MOST_ADVISED_SAMPLES = 100_000


class Times(NamedTuple):
    """Evenly spaced times."""

    start: float
    spacing: float
    size: int

    @property
    def values(self) -> Array:
        return self.start + self.spacing * np.arange(self.size)

    def mean_waves(self, frequencies: Array) -> Waves:
        """The mean of exp(2 pi i f t) over these times."""
        # The turns from one time to the next, less the whole ones, which samples cannot show.
        alias = frequencies * self.spacing - np.rint(frequencies * self.spacing)
        turns = frequencies * self.start + alias * (self.size - 1) / 2
        return np.exp(2j * np.pi * turns) * np.sinc(self.size * alias) / np.sinc(alias)


class SampleWeights(NamedTuple):
    """A weight for each sample, and the leakage of the average that is made with them."""

    values: Array
    leakage: float


@dataclass(frozen=True, eq=False)
class Harmonics:
    """The response's strongest waves."""

    periods: tuple[float, ...]  # the force's own
    is_sinusoidal: bool  # whether the force is made of plain sines
    frequencies: Array  # positive [1/time]
    orders: Array  # n for the nth harmonic; `_combinations` says what for several periods
    amplitudes: Array  # the largest to expect, as shares of the quantity's size

    @property
    def slowest_period(self) -> float:
        """The longest period of a strong wave: one of the force's own, or the beat between two."""
        return float(1 / self.frequencies[self.orders <= STRONG_ORDER].min())

    def leakage(self, duration: float | Array) -> Array:
        """The leakage of the plain average from time 0 to `duration`. It is 0 for whole periods."""
        means = np.sinc(np.multiply.outer(duration, self.frequencies))
        return np.asarray(np.linalg.norm(self.amplitudes * means, axis=-1))

    def excess(
        self, duration: float, times: Times, noise: float, width: float = 0.0
    ) -> SampleWeights:
        """Weights that give what the waves add to the plain average up to `duration`.

        Each sample is a mean over an interval of `width` about its time. `noise` is the variance
        of the mean of all samples, over the quantity's size squared.
        """
        if times.size < 2 or duration < self.periods[0]:
            return SampleWeights(np.zeros(times.size), float(self.leakage(duration)))
        turns = self.frequencies * duration
        wanted = np.exp(1j * np.pi * turns) * np.sinc(turns)  # each wave's mean over the duration
        return self._fit(wanted, times, np.sinc(self.frequencies * width), noise)

    def phase_weights(self, times: Times) -> SampleWeights:
        """Weights of sum 1, none negative, with which every phase of the force counts alike.

        Samples at n evenly spread phases have a leakage of about 1/n^2.
        """
        steep = replace(self, amplitudes=self.orders**-2)
        means = times.mean_waves(self.frequencies)
        for noise in PHASE_RIDGES:
            excess = steep._fit(means, times, np.ones(len(means)), noise)
            if (excess.values <= 1 / times.size).all():  # or some weight would be negative
                return SampleWeights(1 / times.size - excess.values, excess.leakage)
        plain_leakage = float(np.linalg.norm(steep.amplitudes * means))
        return SampleWeights(np.full(times.size, 1 / times.size), plain_leakage)

    def _fit(self, wanted: Waves, times: Times, gains: Array, noise: float) -> SampleWeights:
        """Weights of sum 0 that make `wanted` of each wave, which a sample shows times its gain.

        This is ridge regression on the waves: it minimises leakage^2 plus the added noise.
        """
        frequencies = np.append(self.frequencies, -self.frequencies)
        sizes, means = np.tile(self.amplitudes * gains, 2), times.mean_waves(frequencies)
        covariance = times.mean_waves(frequencies[:, None] - frequencies)
        covariance -= np.outer(means, means.conj())
        system = np.outer(sizes, sizes) * covariance + noise * np.eye(len(sizes))
        target = np.tile(self.amplitudes, 2) * np.append(wanted, wanted.conj())
        # The half for the negative frequencies is the conjugate of this one.
        solution = np.linalg.solve(system, target)[: len(wanted)]
        weights, moments = np.zeros(times.size), times.values
        for frequency, part in zip(self.frequencies, solution * sizes[: len(wanted)], strict=True):
            weights += 2 * (part * np.exp(-2j * np.pi * frequency * moments)).real
        leakage = noise * float(np.linalg.norm(solution))
        return SampleWeights((weights - weights.mean()) / times.size, leakage)


@lru_cache(maxsize=4096)
def harmonics_of(force: Force) -> Harmonics | None:
    """The waves to expect under this force, or None unless it is periodic in time."""
    if not (periods := periods_of(force.expression)):
        return None
    is_smooth = is_sinusoidal(force.expression)
    frequencies, orders = _combinations(periods)
    decay = SINUSOIDAL_DECAY if is_smooth else SHARP_DECAY
    amplitudes = np.minimum(STRONG_ORDER / orders, 1) ** decay
    return Harmonics(periods, is_smooth, frequencies, orders, amplitudes)


def _combinations(periods: tuple[float, ...]) -> tuple[Array, Array]:
    """The frequencies |n1/P1 + n2/P2 + ...| of the lowest orders, and those orders.

    An order is the product of the |n| that are not 0, doubled for each of them beyond the first.
    """
    multiples = np.arange(-MOST_HARMONICS, MOST_HARMONICS + 1)
    frequencies, products = np.zeros(1), np.ones(1)
    for period in periods:
        sums = np.abs(np.add.outer(frequencies, multiples / period)).ravel()
        products = np.outer(products, np.maximum(2 * np.abs(multiples), 1)).ravel()
        # Of the sums that differ by rounding only, the one of lowest order stays.
        by_order = np.argsort(products, kind="stable")
        _, firsts = np.unique(np.round(sums[by_order] * periods[0], 7), return_index=True)
        kept = by_order[np.sort(firsts)[: MOST_HARMONICS + 1]]
        frequencies, products = sums[kept], products[kept]
    return frequencies[1:], products[1:] / 2  # without the constant


class PhaseWeights:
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
        """Whether the replica with the most samples has them at enough phases."""
        return bool(self._weights(self._longest).any())

    def weights(self, velocity: Array) -> Array:
        """Weights over (replica, time), of mean 1. They are 0 for a replica with too few phases."""
        weights, sizes = np.zeros(velocity.shape), np.isfinite(velocity).sum(axis=1)
        for size in np.unique(sizes).tolist():
            weights[sizes == size, :size] = size * self._weights(size)
        return weights

    def _weights(self, size: int) -> Array:
        """The weights of the first `size` samples, of sum 1. All are 0 if phases are too few."""
        if size < FEWEST_PHASES:
            return np.zeros(size)
        times = Times(float(self._grid.time[0]), self._grid.spacing, size)
        weights, phases = _phase_weights(self._harmonics, times)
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
    # All that are good enough tie, and the shortest of them wins.
    leakages = np.maximum(harmonics.leakage(durations) / noise, ADVISED_LEAKAGE)
    duration = float(durations[leakages.argmin()])
    intervals = min(round(duration / scan.sample_interval), MOST_ADVISED_SAMPLES)
    return duration / _covering_intervals(harmonics, duration, intervals), duration


def _covering_intervals(harmonics: Harmonics, duration: float, least: int) -> int:
    """Into how many to divide the duration, so that the samples fall on enough phases."""
    least = max(least, MOST_PHASES)
    while least <= MOST_ADVISED_SAMPLES:
        # A count that shares a factor with the number of periods repeats its phases.
        for count in range(least, least + 6):
            _, phases = _phase_weights(harmonics, Times(0.0, duration / count, count + 1))
            if phases > MOST_PHASES:
                return count
        least *= 2
    return least


@lru_cache(maxsize=64)
def _phase_weights(harmonics: Harmonics, times: Times) -> tuple[Array, int]:
    """The samples' weights, and how many evenly spread phases they are then worth."""
    weights, leakage = harmonics.phase_weights(times)
    return weights, math.ceil(max(leakage, 1e-12) ** -0.5)


def _phases_needed(data: PointData, harmonics: Harmonics, velocity: Ratio) -> float:
    """How many phases P(v) needs, so that the distributions of v at neighbouring ones overlap.

    `velocity` is the replicas' mean at each time. It swings with some amplitude, and the replicas
    scatter about it by some width.
    """
    is_known = velocity.count > 1
    if not is_known.any() or not velocity.error[is_known].any():
        return MOST_PHASES
    width = math.sqrt(np.mean((velocity.error**2 * velocity.count)[is_known]))
    amplitude = math.sqrt(2) * float(velocity.value[is_known].std())
    needed = math.pi * amplitude / width  # the mean then moves by two widths at most
    if not harmonics.is_sinusoidal:  # a pulse and its whole effect could lie between two phases
        needed = max(needed, 2 * harmonics.periods[0] / scales.relaxation_time(data.setup.point))
    return min(max(needed, FEWEST_PHASES), MOST_PHASES)

"""The long-time diffusion coefficient, from the growth of the displacement's variance.

Beyond the velocity's correlation time t_c the variance follows the line 2 D (lag - t_c). Each
pair of lags gives such a line, and so both D and t_c. Longer lags are noisier, so the estimate
comes from the first pair that lies far beyond t_c and that no later pair contradicts. The variance
is taken about the motion that the replicas have in common.
"""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpusim.analysis._averages import Array, Ratio, ValueWithError, divide
from gpusim.analysis._harmonics import harmonics_of
from gpusim.analysis._point_data import PointData
from gpusim.analysis._totals import PointEstimates

LAGS_PER_DOUBLING = 3
CORRELATION_TIMES = 4  # the least that the shorter lag must span
FORESIGHT = 1.5  # correlation times from which a line can foretell the later ones
SHORTEST_RUN = 8  # correlation times
TAIL_IN_ERRORS = 0.5  # the most that correlations beyond the lags may add to D
CONTRADICTION = 4  # standard errors by which a later slope must differ
TAIL_MARGIN = 1.5  # a later slope may exceed an earlier one by this many of its tails
NOISIEST = 0.35  # relative error beyond which a pair says nothing


class Paths(NamedTuple):
    """Positions whose variance grows by diffusion once `drift` is taken off.

    A free body's are those of its centre, as (x + iy) / sqrt(2): the mean over the two axes.
    """

    positions: Iterable[Array]  # blocks of (replica, time)
    drift: float = 0.0
    total_time: float = math.inf  # over which that drift was measured
    widening: float = 1.0  # of an error that is taken from their scatter


def paths_of(data: PointData, found: PointEstimates) -> Paths:
    """A grid point's positions, and the motion that its replicas have in common.

    That is a steady drift. Under a force of t it is the ensemble's mean path, taken off already.
    """
    replicas = 0 if found.halted else found.extent
    if data.setup.point.body.moves_in_y:
        return _in_plane(data, replicas)
    if "t" in data.setup.point.total_force.variables:
        # Paths about their own mean are not independent, which their scatter does not show.
        widening = math.sqrt(1 + 1 / (found.replicas - 2)) if found.replicas > 2 else math.nan
        return Paths(_about_mean_path(data, replicas), widening=widening)
    drift = found["plain_mean_velocity"].value
    return Paths(positions_of(data, replicas), drift, found.measured_time or math.inf)


def positions_of(data: PointData, replicas: int) -> Iterator[Array]:
    """The sampled positions in blocks of (replica, time). A free body's are (x + iy) / sqrt(2)."""
    if not data.setup.point.body.moves_in_y:
        return data.samples("position", replicas)
    axes = (data.samples(name, replicas) for name in ("centre_x", "centre_y"))
    return ((x + 1j * y) / math.sqrt(2) for x, y in zip(*axes, strict=True))


def period_in_samples(data: PointData) -> float:
    """The force's slowest period over the spacing of the samples, or 1 if it is not periodic."""
    harmonics = harmonics_of(data.setup.point.total_force)
    return harmonics.slowest_period / data.grid.spacing if harmonics else 1.0


def measure_diffusion(data: PointData, found: PointEstimates) -> ValueWithError:
    """A grid point's D [length^2/time]. NaN if its run is too short."""
    if "diffusion" in found.withheld:
        return ValueWithError()
    grid = data.grid
    positions, drift, total_time, widening = paths_of(data, found)
    value, error = estimate_diffusion(
        positions, len(grid.time), grid.spacing, drift, total_time, period_in_samples(data)
    )
    return ValueWithError(value, error * widening)


def _in_plane(data: PointData, replicas: int) -> Paths:
    """The paths of a free body's centre. Only a load gives it a drift, which is along x."""
    if not data.setup.point.load:
        return Paths(positions_of(data, replicas))
    drift = Ratio(1)
    for position in positions_of(data, replicas):
        steps = np.diff(position.real)
        time = np.isfinite(steps).sum(axis=1, keepdims=True) * data.grid.spacing
        drift.add(np.nansum(steps, axis=1, keepdims=True), time)
    # A measured drift lowers the variance along one axis of the two.
    return Paths(positions_of(data, replicas), drift.value[0], 2 * drift.weight[0] or math.inf)


def _about_mean_path(data: PointData, replicas: int) -> Iterator[Array]:
    """Blocks of positions, less the replicas' mean position at each time."""
    # Step by step, since the mean position would jump where an unfinished replica ends.
    mean_step = Ratio(max(len(data.grid.time) - 1, 0))
    for position in data.samples("position", replicas):
        mean_step.add(np.diff(position))
    # The mean of n replicas absorbs 1/n of their variance.
    restored = np.sqrt(divide(mean_step.count, mean_step.count - 1))
    for position in data.samples("position", replicas):
        steps = (np.diff(position) - mean_step.value) * restored
        yield np.pad(steps.cumsum(axis=1), ((0, 0), (1, 0)))


class _Line(NamedTuple):
    """The line 2 (diffusion * lag - offset) through the variance at the lags `early` and `late`."""

    early: float  # [time]
    late: float
    diffusion: float
    offset: float  # D t_c, once the lags are long [length^2]
    error: float  # of `diffusion`, from the replicas' scatter
    noise: float  # the relative error of `diffusion` that Gaussian steps would give

    def beyond(self, fast: "_Line") -> "_Line":
        """What this line adds to an earlier one, with lags counted from there."""
        origin, gain = (fast.early + fast.late) / 2, self.diffusion - fast.diffusion
        return self._replace(
            early=self.early - origin,
            late=self.late - origin,
            diffusion=gain,
            offset=self.offset - fast.offset - gain * origin,
        )

    def correlation_time(self) -> float:
        """The t_c of the correlation exp(-t / t_c) that would give this line.

        Under it the variance is 2 D (lag - t_c (1 - exp(-lag / t_c))). That is solved for t_c by
        iteration, from the lag at which the line crosses zero.
        """
        if self.diffusion == 0 or self.early <= 0:
            return math.inf
        intercept = time = self.offset / self.diffusion
        for _ in range(10):
            if not 0 < time < self.early:
                break
            stretch = self._missed_share(time) * (self.early - intercept)
            time = (intercept + stretch) / -math.expm1(-self.early / time)
        return time

    def tail(self, correlation_time: float) -> float:
        """What an exponential correlation adds to D beyond these lags."""
        missed = self._missed_share(correlation_time) if correlation_time > 0 else 0.0
        return self.diffusion * missed / (1 - missed)

    def _missed_share(self, time: float) -> float:
        """The share of D that the slope misses under a correlation exp(-t / time)."""
        decay = math.exp(-self.early / time) - math.exp(-self.late / time)
        return time * decay / (self.late - self.early)


def log_spaced_lags(samples: int, period: float = 1.0) -> NDArray[np.int64]:
    """Lags from one sample to the whole run, spaced about evenly in their logarithm.

    Under a force with this `period`, in samples, they leave room for a period of time origins.
    """
    fewest_origins = math.ceil(period) if period < samples - 1 else 1
    longest = max(samples - fewest_origins, 0)
    doublings = np.arange(LAGS_PER_DOUBLING * longest.bit_length()) / LAGS_PER_DOUBLING
    lags = np.rint(2**doublings).astype(np.int64)
    if not longest:
        return lags  # there are none
    return np.unique(np.append(lags[lags < 0.9 * longest], longest))  # none close to the last


def square_displacements(
    position: Array, lags: NDArray[np.int64], period: float = 1.0
) -> tuple[Array, Array]:
    """For each (replica, lag): the sum of squares over time origins, and the number of origins.

    The origins span a whole number of the force's `period`, in samples, if they span one at all.
    """
    sums, origins = np.empty((2, len(position), len(lags)))
    has_gaps = bool(np.isnan(position).any())
    for column, lag in enumerate(lags):
        steps = position[:, lag:] - position[:, :-lag]
        origins[:, column] = steps.shape[1]
        if has_gaps:
            gaps = np.isnan(steps)
            steps[gaps] = 0
            origins[:, column] -= gaps.sum(axis=1)
        if period > 1:
            # To the nearest sample, since a period need not be a whole number of them.
            whole = np.rint((origins[:, column] + 0.499) // period * period)
            origins[whole > 0, column] = whole[whole > 0]
            steps[np.arange(steps.shape[1]) >= origins[:, [column]]] = 0
        sums[:, column] = np.einsum("rt,rt->r", steps, steps.conj()).real
    return sums, origins


def estimate_diffusion(
    positions: Iterable[Array],
    samples: int,
    spacing: float,
    drift: float,
    total_time: float,
    period: float = 1.0,
) -> ValueWithError:
    """D [length^2/time] from blocks of (replica, time), or NaN if the run is too short.

    `drift` is the ensemble's mean velocity, and `total_time` the time that it was measured over.
    `period` is that of a periodic force, in samples.

    Pairs of lags are tried from short to long. A pair qualifies if it starts beyond 4 t_c and no
    later pair contradicts it. A contradiction shows a slower process, whose own t_c then counts.

    The slope between two finite lags falls short of D, because the velocity is still slightly
    correlated there. That shortfall, the tail, is computed for a correlation exp(-t / t_c), and is
    added to the slope. The search ends at the first qualifying pair whose tail is under half a
    standard error, or else at the last one. The error is never given as less than the tail.
    """
    lines = _fit_lines(positions, samples, spacing, drift, total_time, period)
    best = ValueWithError()
    fast = _Line(0, 0, 0, 0, 0, 0)  # the part of the motion that a slower process outlasts
    for index, line in enumerate(lines):
        slow = line.beyond(fast)
        own_time = slow.correlation_time()
        if line.diffusion <= 0 or own_time > slow.early / FORESIGHT:
            continue
        if _is_contradicted(line.diffusion, slow.tail(own_time), lines[index + 1 :]):
            fast, best = line, ValueWithError()
            continue
        # Judging a line by its own t_c would favour those that happen to be low. So t_c comes
        # from half the lag, unless the line's own is clearly longer.
        at_half_lag = lines[max(index - LAGS_PER_DOUBLING, 0)].beyond(fast)
        time = max(at_half_lag.correlation_time(), own_time - 2 * line.noise * line.early)
        if time <= min(slow.early / CORRELATION_TIMES, lines[-1].late / SHORTEST_RUN):
            tail = slow.tail(time)
            best = ValueWithError(line.diffusion + tail, float(np.maximum(line.error, abs(tail))))
            if abs(tail) <= TAIL_IN_ERRORS * line.noise * line.diffusion:
                break
    return best


def _fit_lines(
    positions: Iterable[Array],
    samples: int,
    spacing: float,
    drift: float,
    total_time: float,
    period: float,
) -> list[_Line]:
    """A line for each pair of lags that is not too noisy, from short lags to long ones.

    Subtracting a drift that was measured from the same data lowers the variance at each lag by the
    factor 1 - lag / total_time. The lines are corrected for that.
    """
    lags = log_spaced_lags(samples, period)
    if len(lags) < 2:
        return []
    # Each lag is paired with the next but one, and the first with the second.
    shorter = np.arange(len(lags) - 1)
    longer = np.minimum(shorter + 2, len(lags) - 1)
    longer[0] = 1
    early, late = lags[shorter] * spacing, lags[longer] * spacing
    # The variance rises by D times this. The measured drift follows the noise a little, which
    # takes 2 D lag^2 / total_time away.
    rise_per_diffusion = 2 * (late - early) * (1 - (early + late) / total_time)

    slope, early_variance = Ratio(len(early)), Ratio(len(early))
    for position in positions:
        about_drift = position - drift * spacing * np.arange(samples)
        sums, origins = square_displacements(about_drift, lags, period)
        variance, weight = divide(sums, origins), origins[:, longer]
        slope.add(
            divide(variance[:, longer] - variance[:, shorter], rise_per_diffusion) * weight, weight
        )
        early_variance.add(variance[:, shorter] * weight, weight)

    diffusion = slope.value
    offset = diffusion * early * (1 - early / total_time) - early_variance.value / 2
    # What the relative error would be for Gaussian steps. Unlike the measured one, it does not
    # depend on the estimate, and it stays small when a few rare reversals dominate.
    observed_time = slope.weight * spacing + slope.count * early / 2
    noise = np.sqrt(divide(4 * (early + (late - early) / 3), observed_time))
    table = np.column_stack([early, late, diffusion, offset, slope.error, noise])
    return [_Line(*row) for row in table[noise < NOISIEST].tolist()]


def _is_contradicted(diffusion: float, tail: float, later: list[_Line]) -> bool:
    """Whether a later line's D is out of reach of this one. Their scatter is skewed upwards."""
    low, high = sorted((diffusion, diffusion + TAIL_MARGIN * tail))
    return not all(
        low * (1 - CONTRADICTION * line.noise)
        < line.diffusion
        < high * math.exp(CONTRADICTION * line.noise)
        for line in later
    )

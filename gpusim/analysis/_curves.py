"""Curves for one grid point, each with standard errors across replicas.

Like the summary's estimates, they are NaN if a replica was halted.
"""

import logging
from collections.abc import Iterator

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from gpusim.analysis._averages import Array, Ratio, divide
from gpusim.analysis._diffusion import (
    Paths,
    log_spaced_lags,
    paths_of,
    period_in_samples,
    positions_of,
    square_displacements,
)
from gpusim.analysis._harmonics import PhaseWeights, harmonics_of
from gpusim.analysis._point_data import Grid, Source
from gpusim.analysis._totals import add_up
from gpusim.analysis._warnings import period_warning
from gpusim.analysis._whole_periods import DISTRIBUTION
from gpusim.errors import InputError
from gpusim.model import Force

SAME_VELOCITY = 1e-6  # relative: the kernels round a held velocity to float32
MOST_HOLDS = 32  # velocities checked for an atom: the slowest, since floor(v) has no end of them

log = logging.getLogger("gpusim")


def mean_trajectory(data: Source) -> xr.Dataset:
    """The mean `position` and `velocity` against `time`, each with its `_error`."""
    point = _OnePoint(data)
    variables: dict[str, tuple[str, Array]] = {}
    for name in ("position", "velocity"):
        mean = Ratio(len(point.grid.time))
        for block in point.samples(name):
            mean.add(block)
        variables |= {name: ("time", mean.value), f"{name}_error": ("time", mean.error)}
    return xr.Dataset(variables, coords={"time": point.grid.time})


def mean_squared_displacement(data: Source, *, remove_drift: bool = True) -> xr.Dataset:
    """The mean squared displacement `msd` [length^2] and `msd_error`, against `lag` [time].

    It is averaged over time origins, and lags are spaced about evenly in their logarithm. Without
    its drift, the curve is the displacement's variance, whose slope tends to 2 D. Under a force
    that depends on t, the drift is the ensemble's mean path. A free body's curve is that of its
    centre, averaged over x and y.
    """
    point = _OnePoint(data)
    period = period_in_samples(point.data)
    lags = log_spaced_lags(len(point.grid.time), period)
    lag_time = lags * point.grid.spacing
    paths = paths_of(point.data, point.found)
    if not remove_drift:
        paths = Paths(positions_of(point.data, point.replicas))
    mean = Ratio(len(lags))
    for position in paths.positions:
        mean.add(*square_displacements(position - paths.drift * point.grid.time, lags, period))
    kept = 1 - lag_time / paths.total_time  # the measured drift absorbs the rest
    msd, error = divide(mean.value, kept), divide(mean.error * paths.widening, kept)
    return xr.Dataset({"msd": ("lag", msd), "msd_error": ("lag", error)}, coords={"lag": lag_time})


def velocity_autocorrelation(point: Source) -> xr.Dataset:
    """The velocity's `correlation` [length^2/time^2] and `correlation_error`, against `lag` [time].

    It is <dv(t) dv(t + lag)>, averaged over time origins, for lags up to half the run. dv is the
    velocity less the drift, or under a force that depends on t less the ensemble's mean at that
    time. The integral over the lag is D, unless the body is free.
    """
    one = _OnePoint(point)
    times = len(one.grid.time)
    lags = np.arange(min(times // 2 + 1, times))
    # A measured mean absorbs a part of the correlation, which `scale` or `absorbed` puts back.
    is_timed = "t" in one.data.setup.point.total_force.variables
    scale: Array | float = 1.0
    absorbed = 0.0
    if is_timed:
        mean = Ratio(times)
        for velocity in one.samples("velocity"):
            mean.add(velocity)
        scale = np.sqrt(divide(mean.count, mean.count - 1))  # the mean of n replicas absorbs 1/n
    else:
        mean = Ratio(1)
        for velocity in one.samples("velocity"):
            mean.add(np.nansum(velocity, axis=1)[:, None], np.isfinite(velocity).sum(1)[:, None])
        absorbed = np.nan_to_num(mean.error[0] ** 2)  # the drift absorbs its own variance
    correlation = Ratio(len(lags))
    for velocity in one.samples("velocity"):
        deviation = (velocity - mean.value) * scale
        pairs = np.rint(_lagged_sums(np.isfinite(deviation))[:, lags])
        products = _lagged_sums(np.nan_to_num(deviation))[:, lags]
        correlation.add(np.where(pairs > 0, products, np.nan), pairs)
    error = correlation.error
    if is_timed:  # deviations from their own mean are not independent, which their scatter hides
        error = error * np.sqrt(1 + divide(np.ones(len(lags)), correlation.count - 2))
    return xr.Dataset(
        {
            "correlation": ("lag", correlation.value + absorbed),
            "correlation_error": ("lag", error),
        },
        coords={"lag": lags * one.grid.spacing},
    )


def velocity_histogram(data: Source, bins: int | ArrayLike = 60) -> xr.Dataset:
    """The probability `density` of the sampled velocities, and the `atom`.

    The atom is the probability of a velocity at which a force can hold the body: exactly 0, or one
    at which the formula switches, as sign(v - 0.5) does at 0.5.

    Both have an `_error`. `bins` is a list of edges, or a number of bins that cover every
    sample, symmetrically about 0. The coordinates are each bin's centre, `velocity`, and `width`.
    The density leaves out the atom, so over all velocities it integrates to 1 - atom.

    Under a periodic force, every phase counts alike. If the samples fall on too few phases, the
    values are NaN, and the attribute `warnings` says what to change.
    """
    point = _OnePoint(data)
    if point.data.setup.point.body.is_held:
        raise InputError("A held body has one velocity, and no distribution. Use its impulse.")
    edges = _edges(point, bins)
    widths = np.diff(edges)
    holds = _possible_holds(point.data.setup.point.total_force)
    phases = point.phases()
    shares, atom = Ratio(len(widths)), Ratio(1)
    for block in point.samples("velocity"):
        # With few samples and many bins, the counts would outgrow the block.
        for velocity in np.array_split(block, 1 + len(widths) // block.shape[1]):
            weights = phases.weights(velocity) if phases else np.isfinite(velocity).astype(float)
            is_held = np.isclose(velocity[..., None], holds, rtol=SAME_VELOCITY, atol=0).any(-1)
            total = weights.sum(axis=1, keepdims=True)
            shares.add(_count_by_replica(velocity, np.where(is_held, 0.0, weights), edges), total)
            atom.add(np.where(is_held, weights, 0.0).sum(axis=1, keepdims=True), total)
    warnings = []
    if phases and not phases.are_covered:
        warnings.append(period_warning(point.data, [DISTRIBUTION]))
        log.warning(warnings[0])
    return xr.Dataset(
        {
            "density": ("velocity", shares.value / widths),
            "density_error": ("velocity", shares.error / widths),
            "atom": atom.value[0],
            "atom_error": atom.error[0],
        },
        coords={"velocity": edges[:-1] + widths / 2, "width": ("velocity", widths)},
        attrs={"warnings": warnings} if warnings else {},
    )


class _OnePoint:
    """A dataset's only grid point. It gives no samples if a replica was halted."""

    def __init__(self, source: Source) -> None:
        self.grid = Grid(source)
        self.data = self.grid.only_point()
        self.found = add_up(self.data)
        self.replicas = 0 if self.found.halted else self.found.extent

    def samples(self, name: str) -> Iterator[Array]:
        return self.data.samples(name, self.replicas)

    def phases(self) -> PhaseWeights | None:
        """Weights that make a periodic force's phases count alike. None for a single time."""
        harmonics = harmonics_of(self.data.setup.point.total_force)
        if harmonics is None or len(self.grid.time) < 2 or not self.found.estimates:
            return None
        return PhaseWeights(self.data, harmonics, self.found.extent)


def _lagged_sums(rows: np.ndarray) -> Array:
    """For each row and each lag, the sum over t of row[t] row[t + lag]."""
    padded = 1 << (2 * rows.shape[1]).bit_length()  # so that no product wraps round
    return np.fft.irfft(np.abs(np.fft.rfft(rows, padded)) ** 2, padded)


def _possible_holds(force: Force) -> Array:
    """The velocities at which a force might hold the body: 0, and wherever it switches."""
    return np.array(sorted({0.0, *force.kinks}, key=abs)[:MOST_HOLDS])


def _edges(point: _OnePoint, bins: int | ArrayLike) -> Array:
    """The histogram's edges, from a number of bins or from the user's own."""
    if isinstance(bins, int | np.integer):
        speeds = (np.nan_to_num(np.abs(block)).max() for block in point.samples("velocity"))
        fastest = max(speeds, default=0.0) or 1.0
        edges = np.linspace(-fastest, fastest, max(int(bins), 0) + 1)
    else:
        edges = np.asarray(bins, dtype=float)
    if edges.ndim != 1 or edges.size < 2 or not np.all(np.diff(edges) > 0):
        raise InputError("bins must be a positive whole number, or a list of increasing edges.")
    return edges


def _count_by_replica(velocity: Array, weights: Array, edges: Array) -> Array:
    """Each replica's weighted histogram, over (replica, bin)."""
    replicas, bins = len(velocity), len(edges) - 1
    is_counted = (velocity >= edges[0]) & (velocity <= edges[-1])
    own_bin = np.searchsorted(edges[1:-1], velocity, side="right")
    cell = own_bin + bins * np.arange(replicas)[:, None]
    counts = np.bincount(cell[is_counted], weights[is_counted], minlength=replicas * bins)
    return counts.reshape(replicas, bins).astype(float)

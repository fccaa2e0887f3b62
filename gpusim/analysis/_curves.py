"""Curves for one grid point, each with standard errors across replicas.

Like the summary's estimates, they are NaN if a replica was halted.
"""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from gpusim.analysis._diffusion import lag_ladder, square_displacements
from gpusim.analysis._ratio import Array, Ratio, divide
from gpusim.analysis._reader import Grid, Source
from gpusim.analysis._totals import add_up
from gpusim.errors import InputError


def mean_trajectory(data: Source) -> xr.Dataset:
    """`position` and `velocity` averaged over replicas, and their `_error`, against `time`."""
    point = _OnePoint(data)
    variables: dict[str, tuple[str, Array]] = {}
    for name in ("position", "velocity"):
        mean = Ratio(len(point.grid.time))
        for block in point.samples(name):
            mean.add(block)
        variables |= {name: ("time", mean.value), f"{name}_error": ("time", mean.error)}
    return xr.Dataset(variables, coords={"time": point.grid.time})


def mean_squared_displacement(data: Source, *, remove_drift: bool = True) -> xr.Dataset:
    """`msd` [length^2] and `msd_error` against `lag` [time], averaged over time origins.

    Lags are spaced about evenly in their logarithm. Without its drift, the curve is the
    displacement's variance, whose slope tends to 2 D.
    """
    point = _OnePoint(data)
    lags = lag_ladder(len(point.grid.time))
    lag_time = lags * point.grid.spacing
    drift = point.totals["plain_mean_velocity"].value if remove_drift else 0.0
    mean = Ratio(len(lags))
    for position in point.samples("position"):
        mean.add(*square_displacements(position - drift * point.grid.time, lags))
    kept = np.ones(len(lags))
    if remove_drift and point.totals.replicas:
        kept -= lag_time / point.totals.measured_time  # the measured drift absorbs the rest
    return xr.Dataset(
        {"msd": ("lag", divide(mean.value, kept)), "msd_error": ("lag", divide(mean.error, kept))},
        coords={"lag": lag_time},
    )


def velocity_histogram(data: Source, bins: int | ArrayLike = 60) -> xr.Dataset:
    """The probability `density` of the sampled velocities, and the `atom` at exactly 0.

    Both have an `_error`. `bins` is a list of edges, or a number of bins that cover every
    sample, symmetrically about 0. The coordinates are each bin's centre, `velocity`, and `width`.
    The density leaves out the atom, so over all velocities it integrates to 1 - atom.
    """
    point = _OnePoint(data)
    edges = _edges(point, bins)
    widths = np.diff(edges)
    shares, atom = Ratio(len(widths)), Ratio(1)
    for block in point.samples("velocity"):
        # With few samples and many bins, the counts would outgrow the block.
        for velocity in np.array_split(block, 1 + len(widths) // block.shape[1]):
            known = np.isfinite(velocity).sum(axis=1, keepdims=True).astype(float)
            shares.add(_count_by_replica(velocity, edges), known)
            atom.add((velocity == 0).sum(axis=1, keepdims=True), known)
    return xr.Dataset(
        {
            "density": ("velocity", shares.value / widths),
            "density_error": ("velocity", shares.error / widths),
            "atom": atom.value[0],
            "atom_error": atom.error[0],
        },
        coords={"velocity": edges[:-1] + widths / 2, "width": ("velocity", widths)},
    )


class _OnePoint:
    def __init__(self, source: Source) -> None:
        self.grid = Grid(source)
        self._data = self.grid.only_point()
        self.totals = add_up(self._data)

    def samples(self, name: str) -> Iterator[Array]:
        return self._data.samples(name, 0 if self.totals.halted else self.totals.extent)


def _edges(point: _OnePoint, bins: int | ArrayLike) -> Array:
    if isinstance(bins, int | np.integer):
        speeds = (np.nan_to_num(np.abs(block)).max() for block in point.samples("velocity"))
        fastest = max(speeds, default=0.0) or 1.0
        edges = np.linspace(-fastest, fastest, max(int(bins), 0) + 1)
    else:
        edges = np.asarray(bins, dtype=float)
    if edges.ndim != 1 or edges.size < 2 or not np.all(np.diff(edges) > 0):
        raise InputError("bins must be a positive whole number, or a list of increasing edges.")
    return edges


def _count_by_replica(velocity: Array, edges: Array) -> Array:
    replicas, bins = len(velocity), len(edges) - 1
    is_counted = (velocity >= edges[0]) & (velocity <= edges[-1]) & (velocity != 0)
    cell = np.searchsorted(edges[1:-1], velocity, side="right") + bins * np.c_[:replicas]
    counts = np.bincount(cell[is_counted], minlength=replicas * bins)
    return counts.reshape(replicas, bins).astype(float)

"""The replicas' positions, less the motion that they have in common."""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from gpusim.analysis._diffusion import estimate_diffusion
from gpusim.analysis._harmonics import harmonics_of
from gpusim.analysis._ratio import Array, Estimate, Ratio, divide
from gpusim.analysis._reader import PointData
from gpusim.analysis._totals import Totals


class Paths(NamedTuple):
    """Positions whose variance grows by diffusion once `drift` is taken off.

    A free body's are those of its centre, as (x + iy) / sqrt(2): the mean over the two axes.
    """

    positions: Iterable[Array]  # blocks of (replica, time)
    drift: float = 0.0
    total_time: float = math.inf  # over which that drift was measured
    widening: float = 1.0  # of an error that is taken from their scatter


def paths_of(data: PointData, totals: Totals) -> Paths:
    """Under a force of t the common motion is the ensemble's mean path, and not a steady drift."""
    replicas = 0 if totals.halted else totals.extent
    if data.setup.point.body.moves_in_y:
        return _in_plane(data, replicas)
    if "t" in data.setup.point.total_force.variables:
        # Paths about their own mean are not independent, which their scatter does not show.
        widening = math.sqrt(1 + 1 / (totals.replicas - 2)) if totals.replicas > 2 else math.nan
        return Paths(_about_mean_path(data, replicas), widening=widening)
    drift = totals["plain_mean_velocity"].value
    return Paths(positions_of(data, replicas), drift, totals.measured_time or math.inf)


def positions_of(data: PointData, replicas: int) -> Iterator[Array]:
    """Those of `Paths`, with their drift left in."""
    if not data.setup.point.body.moves_in_y:
        return data.samples("position", replicas)
    axes = (data.samples(name, replicas) for name in ("centre_x", "centre_y"))
    return ((x + 1j * y) / math.sqrt(2) for x, y in zip(*axes, strict=True))


def period_in_samples(data: PointData) -> float:
    """That of the force, or 1 if it has none."""
    harmonics = harmonics_of(data.setup.point.total_force)
    return harmonics.slowest_period / data.grid.spacing if harmonics else 1.0


def measure_diffusion(data: PointData, totals: Totals) -> Estimate:
    if "diffusion" in totals.withheld:
        return Estimate()
    grid, (positions, drift, total_time, widening) = data.grid, paths_of(data, totals)
    value, error = estimate_diffusion(
        positions, len(grid.time), grid.spacing, drift, total_time, period_in_samples(data)
    )
    return Estimate(value, error * widening)


def _in_plane(data: PointData, replicas: int) -> Paths:
    """Only a load gives the centre a drift, which is along x."""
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
    # Step by step, since the mean position would jump where an unfinished replica ends.
    mean_step = Ratio(max(len(data.grid.time) - 1, 0))
    for position in data.samples("position", replicas):
        mean_step.add(np.diff(position))
    # The mean of n replicas absorbs 1/n of their variance.
    restored = np.sqrt(divide(mean_step.count, mean_step.count - 1))
    for position in data.samples("position", replicas):
        steps = (np.diff(position) - mean_step.value) * restored
        yield np.pad(steps.cumsum(axis=1), ((0, 0), (1, 0)))

"""The error of any function of a grid point's data, by leaving out one group of replicas at a time.

With groups of unequal sizes m, out of n replicas in all, let d be the change in the function's
value when a group is left out, and w = n / m - 1. Then w d is that group's estimate of the noise,
and the variance is the mean over the groups of (w d - b)^2 / w, where b = sum((1 - m / n) d).
For a plain mean that is the usual standard error.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from gpusim.analysis._point_data import Grid, PointData, Source
from gpusim.analysis._totals import add_up
from gpusim.errors import InputError
from gpusim.fields import FIELD_ARRAYS

MOST_GROUPS = 32  # two errors then cover the truth 94.6% of the time. Fields have their own 16.
NOT_MEASURED = -1  # in place of a replica's group


def jackknife(function: Callable[[xr.Dataset], Any], point: Source) -> tuple[Any, Any]:
    """The value of `function(dataset)` for one grid point, and its standard error.

    Args:
        function: takes the grid point's Dataset, and gives a number or a DataArray. It may use
            the samples, the totals, `summarize`, `gas_fields` and `edge_forces`.
        point: one grid point of a store.

    The function is called again without each of up to 32 groups of replicas, so the error allows
    for correlations between times, cells or edges. It must be smooth in the data: a maximum or a
    median gets a poor error. With a single replica the error is NaN.
    """
    if not callable(function):
        raise InputError("jackknife takes the function first, and then the grid point's data.")
    data = Grid(point).only_point()
    if add_up(data).halted:
        raise InputError("Replicas were halted, so the rest are biased. gpusim summary says why.")
    value = _evaluated(function, data.grid.data)
    groups = _groups(data)
    numbers, sizes = np.unique(groups[groups != NOT_MEASURED], return_counts=True)
    if len(numbers) < 2:
        return value, value * np.nan

    # Only sums over the groups are kept, and one selection is in use at a time.
    bias = of_changes = of_squares = of_weights = 0
    for size, rest in zip(sizes, _without_each(data, groups, numbers.tolist()), strict=True):
        change, weight = _difference(_evaluated(function, rest), value), sizes.sum() / size - 1
        bias = bias + (1 - size / sizes.sum()) * change
        of_squares, of_changes = of_squares + weight * change**2, of_changes + change
        of_weights += 1 / weight
    variance = (of_squares - 2 * bias * of_changes + bias**2 * of_weights) / len(numbers)
    error = np.sqrt(np.maximum(variance, 0))
    return value, float(error) if isinstance(value, float) else error


def _groups(data: PointData) -> NDArray[np.intp]:
    """Each replica's group. With fields, those are the groups that they were summed over."""
    ids, is_measured = data.total("replica_id"), data.total("measured_time") > 0
    sums = data.fields()
    count = len(sums["field_time_sum"]) if sums else MOST_GROUPS
    groups = np.where(is_measured, (np.cumsum(is_measured) - 1) % count, NOT_MEASURED)
    for group in data.field_groups(sums) if sums else []:
        groups[np.isin(ids, list(group.members))] = group.number
    return groups


def _without_each(
    data: PointData, groups: NDArray[np.intp], numbers: list[int]
) -> Iterator[xr.Dataset]:
    """The dataset without each of these groups. Its samples are read only when they are used."""
    whole = data.grid.data
    fields = whole[list(FIELD_ARRAYS)].compute() if data.fields() else None
    for number in numbers:
        rest = whole.isel(replica=np.flatnonzero((groups != number) & (groups != NOT_MEASURED)))
        if fields is not None:
            rest = rest.assign(fields.where(fields["field_group"] != number, 0))
        yield rest


def _evaluated(function: Callable[[xr.Dataset], Any], data: xr.Dataset) -> Any:
    """The function's result, as a float or as numbers in memory."""
    result = function(data)
    if isinstance(result, xr.DataArray) and result.dtype.kind in "biuf":
        if "replica" in result.dims:
            raise InputError('The function must combine the replicas, as by .mean("replica").')
        return result.compute().astype(float)
    if isinstance(result, xr.Dataset) or np.asarray(result).dtype.kind not in "biuf":
        raise InputError(
            f"The function must give a number or a DataArray of numbers, not a "
            f"{type(result).__name__}. Choose one variable of a Dataset, as in summary.diffusion."
        )
    return np.asarray(result, float) if np.ndim(result) else float(result)


def _difference(result: Any, value: Any) -> Any:
    """A result less the one from all the replicas, which must be over the same coordinates."""
    try:
        with xr.set_options(arithmetic_join="exact"):
            return result - value
    except ValueError:
        raise InputError(
            "The function's coordinates change with the replicas. Fix them, as by giving a "
            "histogram the edges of its bins."
        ) from None

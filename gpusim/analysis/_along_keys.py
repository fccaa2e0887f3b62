"""A column of the summary along a scanned key: where it changes sign, and its slope."""

from collections.abc import Callable
from numbers import Real

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from gpusim.analysis._averages import ValueWithError
from gpusim.analysis._local_fit import Curve, Estimate, slope_at, zero_of
from gpusim.analysis._point_data import Source
from gpusim.analysis._summary import summarize
from gpusim.errors import InputError
from gpusim.messages import likely_name

# An estimate, and the warning that says why it is NaN, if it is.
Finding = tuple[Estimate, str | None]

PREDICTION_ERROR = 1e-6  # of the largest value, for a column that has no errors of its own


def zero_crossing(summary: Source, name: str, along: str) -> xr.Dataset:
    """The value of the key `along` at which the column `name` changes sign, with its error.

    Args:
        summary: a summary, a selection from one, or a store.
        name: a column, such as "mean_velocity". Its errors are `<name>_error`.
        along: a scanned key, or one that follows a single scanned key.

    Returns `<along>` and `<along>_error` for every value of the other keys. They are NaN if the
    sign does not change within the scanned values, or changes several times. `warnings` says which.
    """
    return _for_each_curve(summary, name, along, along, lambda curve: _crossing(curve, name, along))


def slope(summary: Source, name: str, along: str, at: float = 0) -> xr.Dataset:
    """The derivative of the column `name` by the key `along`, at the value `at`, with its error.

    The other arguments are those of `zero_crossing`. Returns `slope`, `slope_error` and `warnings`
    for every value of the other keys. `at` must lie within the scanned values.
    """
    if isinstance(at, bool) or not isinstance(at, Real):
        raise InputError(f"at must be a number, the value of {along} for the slope, not {at!r}.")

    def find(curve: Curve) -> Finding:
        if curve.x[0] <= at <= curve.x[-1]:
            return slope_at(curve, float(at)), None
        return Estimate(), (
            f"out-of-range: {name} is known from {along} = {curve.x[0]:.6g} to {curve.x[-1]:.6g}, "
            f"and not at {at:.6g}. Scan values on both sides of that, or choose another place."
        )

    return _for_each_curve(summary, name, along, "slope", find)


def stall_force(load: ArrayLike, drift: ArrayLike, error: ArrayLike) -> ValueWithError:
    """The load at which the drift vanishes, as a pair (value, error).

    It is `zero_crossing` for plain lists, and is NaN where that is.
    """
    try:
        columns = np.broadcast_arrays(*(np.asarray(each, float) for each in (load, drift, error)))
    except (TypeError, ValueError):
        raise InputError("load, drift and error must be lists of numbers, of one length.") from None
    curve = _known_points(*(each.ravel() for each in columns))
    found = _crossing(curve, "drift", "load")[0] if len(curve.x) > 1 else Estimate()
    return ValueWithError(found.value, found.error)


def _crossing(curve: Curve, name: str, along: str) -> Finding:
    changes = curve.clear_sign_changes()
    if len(changes) > 1:
        places = ", and ".join(f"from {low:.6g} to {high:.6g}" for low, high in changes)
        return Estimate(), (
            f"several-crossings: {name} changes sign with {along} {places}. Select the values "
            "about one of these."
        )
    found = zero_of(curve)
    if np.isfinite(found.value):
        return found, None
    return found, (
        f"no-crossing: {name} does not clearly change sign from {along} = {curve.x[0]:.6g} to "
        f"{curve.x[-1]:.6g}. Scan a wider range, or raise replicas or duration."
    )


def _for_each_curve(
    summary: Source, name: str, along: str, result: str, find: Callable[[Curve], Finding]
) -> xr.Dataset:
    """The variables `result`, its error and `warnings`, over the keys other than `along`."""
    if not isinstance(summary, xr.Dataset) or (name not in summary and "measured_time" in summary):
        summary = summarize(summary, predictions=name.startswith(("exact_", "first_order_")))
    x, values = _key(summary, along), _column(summary, name)
    (dim,) = x.dims
    errors = summary.get(f"{name}_error", PREDICTION_ERROR * abs(values).max(values.dims))
    values, errors = (each.transpose(..., dim) for each in xr.broadcast(values, errors, x)[:2])
    if "replica" in values.dims or "time" in values.dims:
        raise InputError(f'"{name}" must be one number for each grid point. Average it first.')

    grid = values.isel({dim: 0}, drop=True)
    found, error, warnings = (np.empty(grid.shape, kind) for kind in (float, float, object))
    for index in np.ndindex(grid.shape):
        curve = _known_points(x.values, values.values[index], errors.values[index])
        too_few = f"too-few-points: {name} is known, with an error, at under two values of {along}."
        estimate, warning = find(curve) if len(curve.x) > 1 else (Estimate(), too_few)
        found[index], error[index] = estimate.value, estimate.error
        if estimate.is_coarse:
            warning = (
                f"coarse-scan: {name} bends so much between the values of {along} that the error "
                "is only a guess. Scan more values near this place."
            )
        warnings[index] = [warning] if warning else []
    variables = {result: found, f"{result}_error": error, "warnings": warnings}
    return xr.Dataset(
        {key: (grid.dims, array) for key, array in variables.items()},
        coords=grid.drop_vars(list(variables), errors="ignore").coords,
    )


def _key(summary: xr.Dataset, along: str) -> xr.DataArray:
    """The values of the key to work along."""
    choices = [
        str(key) for key, each in summary.coords.items() if each.ndim == 1 and _is_numeric(each)
    ]
    if along not in choices:
        raise InputError(
            f'"{along}" is no scanned number here. Choose from: {", ".join(choices) or "none"}.'
        )
    return summary[along]


def _column(summary: xr.Dataset, name: str) -> xr.DataArray:
    if name in summary.data_vars and _is_numeric(summary[name]):
        return summary[name]
    close = likely_name(name, map(str, summary.data_vars))
    advice = f'Did you mean "{close}"?' if close else 'Name one such as "mean_velocity".'
    raise InputError(f'The summary has no column of numbers called "{name}". {advice}')


def _is_numeric(values: xr.DataArray) -> bool:
    return values.dtype.kind in "iuf"


def _known_points(x: np.ndarray, y: np.ndarray, error: np.ndarray) -> Curve:
    """The points that have a value and an error. Those with the same x are averaged."""
    is_known = np.isfinite(x) & np.isfinite(y) & np.isfinite(error) & (error > 0)
    x, y, error = (each[is_known].astype(float) for each in (x, y, error))
    distinct, place = np.unique(x, return_inverse=True)
    weight = np.bincount(place, error**-2.0).astype(float)
    return Curve(distinct, np.bincount(place, y * error**-2.0) / weight, 1 / np.sqrt(weight))

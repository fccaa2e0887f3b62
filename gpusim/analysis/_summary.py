"""The summary: one row of parameters, estimates, predictions and warnings for each grid point."""

import math
from collections.abc import Iterator
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from gpusim import control
from gpusim.analysis._averages import ValueWithError
from gpusim.analysis._diffusion import measure_diffusion
from gpusim.analysis._point_data import Grid, PointData, Source
from gpusim.analysis._totals import PointEstimates
from gpusim.analysis._warnings import find_warnings
from gpusim.analysis._whole_periods import add_up_whole_periods
from gpusim.datasets import not_taken_by_constants, result_dataset
from gpusim.errors import InputError
from gpusim.measurements import MEASUREMENTS
from gpusim.model import Point, capabilities, checked_asymmetry
from gpusim.scan import constants_of, parameters_in

PREDICTIONS = (
    "first_order_velocity",
    "first_order_square_velocity",
    "exact_velocity",
    "exact_square_velocity",
    "exact_diffusion",
    "exact_heat_flow",
    "exact_heat_flow_2",
    "exact_gas_force",
)


def summarize(
    data: Source,
    friction: float | None = None,
    *,
    asymmetry: float | None = None,
    predictions: bool = True,
) -> xr.Dataset:
    """Estimates, their standard errors, predictions and warnings, over the scanned keys.

    Args:
        data: a store's path, its dataset, or a selection from that. It may be unfinished.
        friction: a measured gamma [mass/time], to use in place of the paper's Eq. 6.
        asymmetry: a measured a-bar, to use in the first-order theory.
        predictions: False leaves out the theory, which takes up to a second a point.

    What cannot be estimated is NaN. Each element of `warnings` is a list of strings.
    """
    grid = Grid(data)
    rows = _rows(grid, friction, asymmetry, predictions)
    # A selection may have left a single replica or time, which is a coordinate but no dimension.
    per_point = grid.data.drop_dims(["replica", "time"], errors="ignore").coords.to_dataset()
    return result_dataset(
        grid.scan,
        rows,
        attrs={"scan": grid.scan.to_dict()},
        sizes=dict(zip(grid.dims, grid.shape, strict=True)),
        coords=per_point.drop_vars(["replica", "time"], errors="ignore").coords,
        holds_constants=True,
    )


def summary_rows(
    data: Source,
    friction: float | None = None,
    *,
    asymmetry: float | None = None,
    predictions: bool = True,
) -> Iterator[dict[str, Any]]:
    """The same as `summarize`, as one JSON-safe dict for each point, with None for unknown."""
    return _rows(Grid(data), friction, asymmetry, predictions)


def _rows(
    grid: Grid, friction: float | None, asymmetry: float | None, predictions: bool
) -> Iterator[dict[str, Any]]:
    """The rows, each made when it is asked for. The arguments are checked at once."""
    if friction is not None:
        if isinstance(friction, bool) or not (isinstance(friction, Real) and 0 < friction < np.inf):
            raise InputError(
                f"friction must be a positive number, the measured gamma, not {friction!r}."
            )
        friction = float(friction)
    asymmetry = checked_asymmetry(asymmetry)
    return (_row(data, friction, asymmetry, predictions) for data in grid.points())


def _row(
    data: PointData, friction: float | None, asymmetry: float | None, predictions: bool
) -> dict[str, Any]:
    scan, point = data.grid.scan, data.setup.point
    gamma = friction or point.gamma
    found = _measure(data)
    row = parameters_in(scan, point)
    # A scanned key tells rows apart even where it has no effect, and a shape does so by its name.
    for key, value in data.keys.items():
        if row.get(key) is None or key == "vertices":
            row[key] = value
    scaled = data.grid.labels.value("scaled_gamma_hat", data.index)
    if scaled is None and row["gamma_hat"] is not None:
        scaled = row["gamma_hat"] / gamma
    row |= {
        "dt": data.setup.dt,
        "burn_in": data.setup.burn_in,
        "replicas": found.replicas,
        "complete": found.complete,
        "gamma": gamma,
        "gamma_source": "measured" if friction else "Eq. 6",
        "asymmetry": point.asymmetry if asymmetry is None else asymmetry,
        "asymmetry_source": "shape" if asymmetry is None else "measured",
        "scaled_gamma_hat": scaled,
    }
    for name in not_taken_by_constants(scan, MEASUREMENTS):
        value, error = found[name]
        row[name] = value if math.isfinite(value) else None
        row[f"{name}_error"] = error if math.isfinite(error) else None
    if "control_variate" not in constants_of(scan):
        state = control.state_of(data.setup, found.has_controls)
        row["control_variate"] = state if found.replicas else None
    if predictions:
        predicted = _predict(point, friction, asymmetry)
        row |= {name: predicted[name] for name in not_taken_by_constants(scan, predicted)}
    return row | {"warnings": find_warnings(data, found, friction)}


def _measure(data: PointData) -> PointEstimates:
    """A grid point's estimates: those from its totals, and the three that are derived here."""
    point = data.setup.point
    found = add_up_whole_periods(data)
    if not found.estimates or point.body.is_held:
        return found
    drift = found["mean_velocity"]
    unit = point.v0 * point.asymmetry * point.epsilon  # the paper's, which is 0 for a rod
    if unit and capabilities.SCALED_VELOCITY.allows(point):
        found.estimates["scaled_velocity"] = ValueWithError(
            drift.value / unit, drift.error / abs(unit)
        )
    diffusion = found.estimates["diffusion"] = measure_diffusion(data, found)
    if capabilities.EINSTEIN_FRICTION.allows(point):
        friction = point.kT / diffusion.value
        error = friction * diffusion.error / diffusion.value
        found.estimates["friction"] = ValueWithError(friction, error)
    return found


def _predict(point: Point, friction: float | None, asymmetry: float | None) -> dict[str, Any]:
    """The columns of PREDICTIONS, and the `reason` why any is None."""
    from gpusim.theory import predict_point  # slow to import, and not always wanted

    prediction = predict_point(point, friction, asymmetry)
    values = {name: getattr(prediction, name) for name in PREDICTIONS}
    reasons = [prediction.reasons[name] for name in values if name in prediction.reasons]
    return values | {"reason": " ".join(dict.fromkeys(reasons)) or None}

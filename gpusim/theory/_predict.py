"""Both theories as the columns that stand beside a simulation."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np

from gpusim.model import Point, checked_asymmetry
from gpusim.theory._drive import mode
from gpusim.theory._exact import exact
from gpusim.theory._first_order import first_order
from gpusim.theory._inputs import Grid, NoPredictionError, checked_friction, single_point

if TYPE_CHECKING:
    import xarray

FIRST_ORDER = ("first_order_velocity", "first_order_square_velocity")
EXACT = ("exact_velocity", "exact_square_velocity", "exact_diffusion")
NO_MODE = "This drive has no gamma_hat, and so no threshold between passive and active."

Columns = dict[str, float | str]  # each value, or the reason why there is none


@dataclass(frozen=True)
class Prediction:
    """Predictions in the scan's units. `reasons` says, by name, why each None is None.

    `gamma` is the friction behind the first-order values and `mode`. The exact values are the
    ideal reservoir's, whose friction follows from its collisions and cannot be replaced.
    """

    gamma: float
    first_order_velocity: float | None
    first_order_square_velocity: float | None
    exact_velocity: float | None
    exact_square_velocity: float | None
    exact_diffusion: float | None
    mode: str | None
    reasons: dict[str, str]

    @property
    def reason(self) -> str:
        """The distinct reasons as one text; empty if nothing is missing."""
        return " ".join(dict.fromkeys(self.reasons.values()))


def predict_point(
    point: Point | Grid, friction: float | None = None, asymmetry: float | None = None
) -> Prediction:
    """Both theories at one point. First order takes a measured `friction` and `asymmetry`."""
    point = _ideal(single_point(point))
    gamma = checked_friction(point, friction)
    columns = _first_order_columns(point, gamma, checked_asymmetry(asymmetry)) | _exact_columns(
        point
    )
    reasons = {name: value for name, value in columns.items() if isinstance(value, str)}
    values = {name: None if isinstance(value, str) else value for name, value in columns.items()}
    point_mode = mode(point, gamma)
    if point_mode is None:
        reasons["mode"] = NO_MODE
    return Prediction(gamma=gamma, mode=point_mode, reasons=reasons, **values)


def predict(
    scan: Grid, friction: float | None = None, asymmetry: float | None = None
) -> "xarray.Dataset":
    """Both theories over a scan's axes. Where a value is null (NaN), `reason` says why."""
    import xarray

    predictions = [predict_point(setup.point, friction, asymmetry) for _, setup in scan.setups()]

    def variable(values: list[Any], dtype: type) -> tuple[tuple[str, ...], np.ndarray]:
        return tuple(scan.axes), np.array(values, dtype=dtype).reshape(scan.shape)

    variables = {
        name: variable([getattr(each, name) for each in predictions], float)
        for name in ("gamma", *FIRST_ORDER, *EXACT)
    }
    variables["mode"] = variable([each.mode or "" for each in predictions], str)
    variables["reason"] = variable([each.reason for each in predictions], str)
    return xarray.Dataset(
        variables,
        coords={key: list(values) for key, values in scan.axes.items()},
        attrs={"gamma_source": "Eq. 6" if friction is None else "measured"},
    )


def _ideal(point: Point) -> Point:
    """The point without what the theory ignores, so that a scan over such keys is solved once."""
    ignored = ("model", "radius", "gamma_th")
    return replace(point, **{f.name: f.default for f in fields(Point) if f.name in ignored})  # type: ignore[arg-type]


@lru_cache(maxsize=65536)
def _first_order_columns(point: Point, gamma: float, asymmetry: float | None) -> Columns:
    try:
        theory = first_order(point, gamma, asymmetry)
    except NoPredictionError as error:
        return dict.fromkeys(FIRST_ORDER, str(error))
    return {
        name: _attempt(lambda order=order: theory.moment(order) * point.v0**order)  # type: ignore[misc]
        for order, name in enumerate(FIRST_ORDER, start=1)
    }


@lru_cache(maxsize=65536)
def _exact_columns(point: Point) -> Columns:
    try:
        solution = exact(point)
    except NoPredictionError as error:
        return dict.fromkeys(EXACT, str(error))
    values = solution.moment(1), solution.moment(2), _attempt(lambda: solution.diffusion)
    return dict(zip(EXACT, values, strict=True))


def _attempt(compute: Callable[[], float]) -> float | str:
    try:
        return compute()
    except NoPredictionError as error:
        return str(error)

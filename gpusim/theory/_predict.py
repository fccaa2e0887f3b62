"""The first-order and the exact predictions, as the columns that stand beside a simulation."""

import math
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, replace
from functools import lru_cache
from typing import TYPE_CHECKING, overload

from gpusim.model import KEYS, Point, checked_asymmetry, checked_threshold
from gpusim.scan import Scan
from gpusim.theory._exact import exact
from gpusim.theory._first_order import first_order, heavy_body_moments
from gpusim.theory._gas_force import gas_forces
from gpusim.theory._inputs import (
    NoPredictionError,
    checked_friction,
    single_point,
)
from gpusim.theory._run_times import run_times
from gpusim.theory._scaled_force import mode

if TYPE_CHECKING:
    import xarray

FIRST_ORDER = ("first_order_velocity", "first_order_square_velocity")
EXACT = ("exact_velocity", "exact_square_velocity", "exact_diffusion")
HEAT_FLOWS = ("exact_heat_flow", "exact_heat_flow_2")
RUN_TIMES = ("exact_forward_run_time", "exact_backward_run_time")
TOO_LONG = "The mean run time is over 1e308, the largest floating-point number."
NO_MODE = "This drive has no gamma_hat, and so no threshold between passive and active."

Columns = dict[str, float | str]  # each value, or the reason why there is none


@dataclass(frozen=True)
class Prediction:
    """One grid point's predictions, with the columns of `gpusim theory` as attributes.

    They are in the scan's units. `reasons` says, by name, why each None is None, but for
    `exact_heat_flow_2` where there is one reservoir, and `exact_gas_force` unless the body is held.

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
    _: KW_ONLY
    exact_heat_flow: float | None = None
    exact_heat_flow_2: float | None = None
    exact_gas_force: float | None = None

    @property
    def reason(self) -> str:
        """The distinct reasons as one text; empty if nothing is missing."""
        return " ".join(dict.fromkeys(self.reasons.values()))


@dataclass(frozen=True)
class PredictionWithRunTimes(Prediction):
    """What a `threshold` adds: the mean lengths of the forward and the backward runs [time]."""

    exact_forward_run_time: float | None
    exact_backward_run_time: float | None


@overload
def predict_point(
    point: Point | Scan,
    friction: float | None = None,
    asymmetry: float | None = None,
    *,
    threshold: None = None,
) -> Prediction: ...
@overload
def predict_point(
    point: Point | Scan,
    friction: float | None = None,
    asymmetry: float | None = None,
    *,
    threshold: float,
) -> PredictionWithRunTimes: ...
def predict_point(
    point: Point | Scan,
    friction: float | None = None,
    asymmetry: float | None = None,
    *,
    threshold: float | None = None,
) -> Prediction:
    """Both theories at one grid point. `friction` and `asymmetry` enter only first order.

    A `threshold` [length/time] adds `exact_forward_run_time` and `exact_backward_run_time`.
    A forward run lasts from when v reaches +threshold until it reaches -threshold.
    """
    given = single_point(point)
    point = _ideal(given)
    gamma = checked_friction(point, friction)
    columns = first_order_columns(point, gamma, checked_asymmetry(asymmetry))
    columns = columns | _exact_columns(point)  # a new dict, since the caches keep theirs
    if point.body.is_held:
        columns |= _held_columns(point)
    if threshold is not None:
        columns |= _run_time_columns(point, checked_threshold(threshold))
    reasons = {name: value for name, value in columns.items() if isinstance(value, str)}
    values = {name: None if isinstance(value, str) else value for name, value in columns.items()}
    point_mode = mode(given, friction)
    if point_mode is None:
        reasons["mode"] = NO_MODE
    record = Prediction if threshold is None else PredictionWithRunTimes
    return record(gamma=gamma, mode=point_mode, reasons=reasons, **values)


def predict(
    scan: Scan,
    friction: float | None = None,
    asymmetry: float | None = None,
    *,
    threshold: float | None = None,
) -> "xarray.Dataset":
    """Both theories over a scan's axes. Where a value is null (NaN), `reason` says why.

    A `threshold` adds the mean run times, as in `predict_point`.
    """
    from gpusim.datasets import result_dataset  # it imports xarray, which is slow

    numbers = ["gamma", *FIRST_ORDER, *EXACT, *HEAT_FLOWS, "exact_gas_force"]
    if threshold is not None:
        numbers += RUN_TIMES
    rows = []
    for _, setup in scan.setups():
        found = predict_point(setup.point, friction, asymmetry, threshold=threshold)
        row = {name: getattr(found, name) for name in numbers}
        rows.append(row | {"mode": found.mode or "", "reason": found.reason})
    gamma_source = "Eq. 6" if friction is None else "measured"
    return result_dataset(scan, rows, attrs={"gamma_source": gamma_source})


def _ideal(point: Point) -> Point:
    """The point without what the theory ignores, so that a scan over such keys is solved once."""
    if not point.has_one_thermal_gas:
        return point
    ignored = "model", "radius", "gamma_th", "disk_restitution"
    return replace(point, **{name: KEYS[name].default for name in ignored})


@lru_cache(maxsize=65536)
def first_order_columns(point: Point, friction: float | None, asymmetry: float | None) -> Columns:
    """The first-order columns, from the paper's theory, or else from that of a linear force."""
    try:
        theory = first_order(point, friction, asymmetry)
    except NoPredictionError as error:
        if asymmetry is None:
            asymmetry = point.asymmetry
        moments = heavy_body_moments(point, friction or point.gamma, asymmetry)
        if moments is None:
            return dict.fromkeys(FIRST_ORDER, str(error))
        return dict(zip(FIRST_ORDER, moments, strict=True))
    velocity = _value_or_reason(lambda: theory.moment(1) * point.v0)
    square_velocity = _value_or_reason(lambda: theory.moment(2) * point.v0**2)
    return dict(zip(FIRST_ORDER, (velocity, square_velocity), strict=True))


@lru_cache(maxsize=65536)
def _exact_columns(point: Point) -> Columns:
    names = *EXACT, *HEAT_FLOWS[: len(point.per_reservoir)]
    try:
        solution = exact(point)
    except NoPredictionError as error:
        return dict.fromkeys(names, str(error))
    values = solution.moment(1), solution.moment(2), _value_or_reason(lambda: solution.diffusion)
    return dict(zip(names, (*values, *solution.heat_flows), strict=True))


def _held_columns(point: Point) -> Columns:
    """The gas's force, and each reservoir's heat flow, which is the power of its own force."""
    names = "exact_gas_force", *HEAT_FLOWS[: len(point.per_reservoir)]
    try:
        forces = gas_forces(point)
    except NoPredictionError as error:
        return dict.fromkeys(names, str(error))
    powers = (force * (point.held_velocity or 0.0) for force in forces)
    return dict(zip(names, (sum(forces), *powers), strict=True))


@lru_cache(maxsize=65536)
def _run_time_columns(point: Point, threshold: float) -> Columns:
    try:
        times = run_times(point, threshold)
    except NoPredictionError as error:
        return dict.fromkeys(RUN_TIMES, str(error))
    return {
        name: time if math.isfinite(time) else TOO_LONG
        for name, time in zip(RUN_TIMES, times, strict=True)
    }


def _value_or_reason(compute: Callable[[], float]) -> float | str:
    try:
        return compute()
    except NoPredictionError as error:
        return str(error)

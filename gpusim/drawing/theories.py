"""The two theories' predictions, as values and as smooth curves beside the data."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from numpy.typing import ArrayLike, NDArray
from scipy.interpolate import Akima1DInterpolator

from gpusim import theory
from gpusim.model import KEYS, Point
from gpusim.model.capabilities import EINSTEIN_FRICTION
from gpusim.model.keys import NUMERIC

Array = NDArray[np.float64]

ORDERS = {"mean_velocity": 1, "mean_square_velocity": 2}  # as moments of the velocity
FIRST_ORDER_COLUMNS = {
    "mean_velocity": "first_order_velocity",
    "mean_square_velocity": "first_order_square_velocity",
}
EXACT_COLUMNS = {
    "mean_velocity": "exact_velocity",
    "mean_square_velocity": "exact_square_velocity",
    "diffusion": "exact_diffusion",
    "friction": "exact_diffusion",
    "heat_flow": "exact_heat_flow",
    "heat_flow_2": "exact_heat_flow_2",
    "gas_force": "exact_gas_force",
}
HEADROOM = 0.6  # of the data's range: how far the frame grows to take in a theory
LONG_MEMORY = 4  # body sizes. The paper's triangle then has at most 4% more friction than ideal.
DILUTE = 0.01  # packing fraction
REFINEMENT = 8  # straight pieces of a drawn curve, between two solved values


def is_smooth(key: str, point: Point) -> bool:
    """Whether theory depends on a key, which can take any value between two scanned ones."""
    if key in ("kT", "disk_mass", "kT_2", "disk_mass_2", *point.drive.values):
        return True
    return key in KEYS and KEYS[key].table in ("body", "drive") and KEYS[key].values in NUMERIC


def first_order_value(
    point: Point, name: str, friction: float | None, asymmetry: float | None = None
) -> float:
    """The first-order prediction of the summary's column `name`, or NaN if there is none."""
    if name == "friction":
        return point.gamma if EINSTEIN_FRICTION.allows(point) else math.nan
    if name not in ORDERS:
        return math.nan
    value = theory.first_order_columns(point, friction, asymmetry)[FIRST_ORDER_COLUMNS[name]]
    return math.nan if isinstance(value, str) else value


def exact_value(point: Point, name: str) -> float:
    """The ideal reservoir's exact value of the summary's column `name`, or else NaN."""
    if name not in EXACT_COLUMNS or (name == "friction" and not EINSTEIN_FRICTION.allows(point)):
        return math.nan
    value = getattr(theory.predict_point(point), EXACT_COLUMNS[name])
    if value is None:
        return math.nan
    return point.kT / value if name == "friction" else value


def nodes(low: float, high: float, count: int, is_log: bool = False) -> list[float]:
    """Values at which to solve a theory, closer near the ends, where curves bend most."""
    if is_log:
        return np.exp(nodes(math.log(low), math.log(high), count)).tolist()
    share = (1 - np.cos(np.linspace(0, np.pi, count))) / 2
    return ((1 - share) * low + share * high).tolist()


def smoothed(x: Array, y: Array, is_log: bool = False) -> tuple[Array, Array]:
    """A fine curve through the known values, with gaps beside the unknown ones."""
    is_known = np.isfinite(y)
    if is_known.sum() < 3 or not np.all(np.diff(x) > 0):
        return x, y
    at = np.log(x) if is_log else x
    fine = np.interp(
        np.linspace(0, len(x) - 1, REFINEMENT * (len(x) - 1) + 1), np.arange(len(x)), at
    )
    curve = Akima1DInterpolator(at[is_known], y[is_known], method="makima")(fine)
    curve[np.interp(fine, at, ~is_known) > 0] = np.nan
    return np.exp(fine) if is_log else fine, curve


def describes_gas(point: Point) -> bool:
    """Whether the gas is so like the ideal reservoir that theory holds to a few percent.

    A disk must keep its velocity for far longer than the body's size, and seldom meet another.
    """
    for own in point.per_reservoir:
        if own.reservoir.has_disks:
            size = 2 * max(own.body.half_extent)
            remembers = own.disk_mass * own.disk_speed > LONG_MEMORY * size * own.gamma_th
            if not (remembers and own.packing_fraction < DILUTE):
                return False
    return True


def first_order_describes(points: Sequence[Point], asymmetry: float | None) -> bool:
    """Whether first order is for these points' gas, as it is for any with a measured asymmetry."""
    return asymmetry is not None or all(map(describes_gas, points))


def add_exact_curve(
    ax: Axes, points: Sequence[Point], x: ArrayLike, y: ArrayLike, **style: Any
) -> None:
    """Draw the exact solution. It widens the frame only if it describes these points' gas."""
    if all(map(describes_gas, points)):
        ax.plot(x, y, **style)
    else:
        add_unframed_curve(ax, x, y, **style)


def add_unframed_curve(ax: Axes, x: ArrayLike, y: ArrayLike, **style: object) -> None:
    """Draw a curve that does not widen the frame: first order can be off by a factor of 20."""
    ax.add_artist(Line2D(x, y, **style))  # type: ignore[arg-type]


def make_room(ax: Axes, curves: Sequence[tuple[Array, Array]]) -> None:
    """Widen the limits to take in as much of these curves as lies near the data."""
    low, high = ax.dataLim.intervaly
    room = HEADROOM * max(high - low, abs(low), abs(high))
    for x, y in curves:
        is_shown = np.isfinite(y)
        if math.isfinite(room):  # with no data, the whole curve is shown
            is_shown &= (low - room <= y) & (y <= high + room)
        ax.update_datalim(np.column_stack([x, y])[is_shown])
    ax.autoscale_view()

"""The paper's symbols for keys and measurements."""

import math
import re
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import xarray as xr

from gpusim import measurements
from gpusim.messages import digits_to_tell_apart
from gpusim.model import DRIVES, KEYS, Point
from gpusim.model.dimensions import FORCE

DIGITS = 4
SYMBOLS = {name: key.symbol for name, key in KEYS.items() if key.symbol}
# The axis labels of the keys whose values are names, and not numbers.
NAMED = {"kind": "drive", "model": "reservoir", "vertices": "shape", "motion": "motion"}
KINDS = {name: drive.title for name, drive in DRIVES.items()}
MEASUREMENTS = {name: each.label for name, each in measurements.MEASUREMENTS.items() if each.label}
SCALED_DRIFT = r"$\langle\nu\rangle_\mathrm{s}/(\bar{a}\epsilon)$"
SCALED_DRIVE = r"$\hat\gamma/\gamma$"
NU = r"$\langle\nu\rangle_\mathrm{s}$"
NU_SQUARED = r"$\langle\nu^2\rangle_\mathrm{s}$"


class MotionSymbols(NamedTuple):
    """What labels call a body's position, its velocity and a force on it, by its motion."""

    position: str  # this and the next are symbols, in TeX
    velocity: str
    position_name: str  # this and the next go before the symbol on an axis, and end in a space
    velocity_name: str
    force: str

    def of_measurement(self, name: str) -> str:
        if name not in MEASUREMENTS:
            return name
        label = re.sub(r"\bv\b", lambda _: self.velocity, MEASUREMENTS[name])
        label = label.replace("force", self.force)
        return self.velocity_name + label if name == "mean_velocity" else label


ALONG_X = MotionSymbols("x", "v", "", "", "force")
TURNING = MotionSymbols(r"\varphi", r"\Omega", "angle ", "angular velocity ", "torque")
ALONG_OWN_AXIS = MotionSymbols("x", "v", "own-axis distance ", "own-axis velocity ", "force")


def symbols_for(*points: Point) -> MotionSymbols:
    """The symbols for these points' bodies. A slider's serve if they move in different ways."""
    by_motion = {"turn": TURNING, "free": ALONG_OWN_AXIS}
    symbols = {by_motion.get(point.motion, ALONG_X) for point in points}
    return symbols.pop() if len(symbols) == 1 else ALONG_X


def axis_label(key: str, symbols: MotionSymbols = ALONG_X) -> str:
    if key in NAMED:
        return NAMED[key]
    if key == "held_velocity":
        return f"held {symbols.velocity_name or 'velocity '}${symbols.velocity}$"
    if symbols is TURNING and key in KEYS and KEYS[key].dimension == FORCE:
        return f"{_symbol(key)} (torque)"
    return _symbol(key) + (" (degrees)" if key == "theta" else "")


def values_label(values: Mapping[str, Any], grid: xr.Dataset | None = None) -> str:
    """Such as "depot, M = 20", with enough digits to tell it from the other points of `grid`."""
    parts = [KINDS[values["kind"]]] if "kind" in values else []
    for key, value in values.items():
        if key != "kind":
            parts.append(_equation(key, value, [] if grid is None else grid[key].values.tolist()))
    label = ", ".join(parts)
    # Matplotlib leaves a label that starts with an underscore out of the legend.
    return f" {label}" if label.startswith("_") else label


def gamma_label(gammas: Iterable[float], is_measured: bool) -> str:
    """Which friction is in use, with its value if the points share one."""
    values = {f"{gamma:.3g}" for gamma in gammas}
    symbol = rf"$\gamma = {values.pop()}$" if len(values) == 1 else r"$\gamma$"
    return f"measured {symbol}" if is_measured else f"{symbol} from Eq. 6"


def first_order_name(asymmetry: float | None) -> str:
    return "first order" + ("" if asymmetry is None else rf" with $\bar{{a}} = {asymmetry:.3g}$")


def data_name(points: Iterable[Point]) -> str:
    """What to call simulated data in a legend that also names theories."""
    names = {point.reservoir.title for point in points}
    return names.pop() if len(names) == 1 and "ideal reservoir" not in names else "simulation"


def _symbol(key: str) -> str:
    return f"${SYMBOLS[key]}$" if key in SYMBOLS else key


def _equation(key: str, value: float | str, axis: list[Any]) -> str:
    if isinstance(value, str):
        return value
    if key == "theta":
        digits = digits_to_tell_apart(map(math.degrees, axis), DIGITS)
        return rf"$\theta = {math.degrees(value):.{digits}g}^\circ$"
    digits = digits_to_tell_apart(axis, DIGITS)
    return f"{_symbol(key)} = " + f"{value:.{digits}g}".replace("-", "−")

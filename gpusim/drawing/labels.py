"""The paper's symbols for keys and measurements."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

from gpusim.model import DRIVE_KEYS, DRIVES, Point

SYMBOLS = {
    "disks": "N",
    "box": "l",
    "density": r"\rho",
    "kT": r"k_\mathrm{B}T",
    "disk_mass": "m",
    "radius": "R",
    "gamma_th": r"\gamma_\mathrm{th}",
    "mass": "M",
    "width": "L",
    "theta": r"\theta",
    "restitution": "r",
    "scaled_gamma_hat": r"\hat\gamma/\gamma",
    "dt": r"\Delta t",
    **{name: key.symbol for name, key in DRIVE_KEYS.items()},
}
NAMED = {"kind": "drive", "model": "reservoir", "vertices": "shape"}
KINDS = {name: drive.title for name, drive in DRIVES.items()}
MEASUREMENTS = {
    "mean_velocity": r"$\langle v\rangle_\mathrm{s}$",
    "mean_square_velocity": r"$\langle v^2\rangle_\mathrm{s}$",
    "diffusion": "$D$",
    "friction": r"$\gamma = k_\mathrm{B}T/D$",
    "drive_power": r"$\langle F_\mathrm{drv}\,v\rangle_\mathrm{s}$",
    "efficiency": "efficiency",
    "body_collision_rate": "hits on the body per unit time",
    "disk_collision_rate": "collisions per disk per unit time",
    "compressibility": r"$P/\rho k_\mathrm{B}T$",
    "reservoir_temperature": r"kinetic $k_\mathrm{B}T$ of the disks",
    "repeat_hit_fraction": "share of repeat hits",
}
SCALED_DRIFT = r"$\langle\nu\rangle_\mathrm{s}/(\bar{a}\epsilon)$"
SCALED_DRIVE = r"$\hat\gamma/\gamma$"
NU = r"$\langle\nu\rangle_\mathrm{s}$"
NU_SQUARED = r"$\langle\nu^2\rangle_\mathrm{s}$"


def axis_label(key: str) -> str:
    if key in NAMED:
        return NAMED[key]
    return _symbol(key) + (" (degrees)" if key == "theta" else "")


def values_label(values: Mapping[str, Any]) -> str:
    """Such as "depot, M = 20"."""
    kind = [KINDS[values["kind"]]] if "kind" in values else []
    return ", ".join(kind + [_equation(key, values[key]) for key in values if key != "kind"])


def gamma_label(gammas: Iterable[float], is_measured: bool) -> str:
    """Which friction is in use, with its value if the points share one."""
    values = {f"{gamma:.3g}" for gamma in gammas}
    symbol = rf"$\gamma = {values.pop()}$" if len(values) == 1 else r"$\gamma$"
    return f"measured {symbol}" if is_measured else f"{symbol} from Eq. 6"


def first_order_name(asymmetry: float | None) -> str:
    return "first order" + ("" if asymmetry is None else rf" with $\bar{{a}} = {asymmetry:.3g}$")


def reservoir_name(point: Point) -> str:
    if point.model == "ideal":
        return "ideal reservoir"
    return "hard disks" if point.radius else "gas of points"


def data_name(points: Iterable[Point]) -> str:
    """What to call simulated data in a legend that also names theories."""
    names = {reservoir_name(point) for point in points}
    return names.pop() if len(names) == 1 and "ideal reservoir" not in names else "simulation"


def _symbol(key: str) -> str:
    return f"${SYMBOLS[key]}$" if key in SYMBOLS else key


def _equation(key: str, value: float | str) -> str:
    if isinstance(value, str):
        return value
    if key == "theta":
        return rf"$\theta = {math.degrees(value):.4g}^\circ$"
    return f"{_symbol(key)} = " + f"{value:.4g}".replace("-", "−")

"""From a scan's keys, with one value chosen on each axis, to a point and its setup."""

import math
from typing import Any

from gpusim.formula.parser import constants_in, words_in
from gpusim.model import DRIVE_KEYS, PHYSICAL_KEYS, Point, Setup
from gpusim.model.reservoirs import MODELS

Axes = dict[str, tuple[Any, ...]]

_SETUP_KEYS: tuple[str, ...] = (
    "seed",
    "sample_interval",
    "dt",
    "burn_in",
    "sleep",
    "variance_reduction",
)
_SETUP_KEYS += ("field_bins", "field_size")


def axes_of(values: dict[str, Any]) -> Axes:
    return {
        name: value
        for name, value in values.items()
        if type(value) is tuple and not isinstance(value[0], tuple)  # no Place, and no corners
    }


def point_of(values: dict[str, Any]) -> Point:
    formula = values["formula"] if values["kind"] == "formula" else None
    shadowed = set(constants_in(values.get("formula", ""))) - DRIVE_KEYS
    keys = {name: values[name] for name in PHYSICAL_KEYS.keys() & values.keys() - shadowed}
    keys["formula"] = formula
    if "density" in values:
        if "box" in values and MODELS[values["model"]].has_disks:
            keys.setdefault("disks", round(values["density"] * values["box"] ** 2))
        elif "box" in values and "box" in words_in(formula or ""):
            keys["disks"] = values["density"] * values["box"] ** 2
        else:
            keys["box"] = math.sqrt(values.get("disks", Point.disks) / values["density"])
    if "density_2" in values.keys() - shadowed:
        disks = values["density_2"] * keys.get("box", Point.box) ** 2
        has_disks = MODELS[values["model"]].has_disks
        keys["disks_2"] = keys.get("disks_2", round(disks)) if has_disks else disks
    if isinstance(keys.get("vertices"), str):
        keys["vertices"] = dict(values["shapes"])[keys["vertices"]]
    own = constants_in(formula or "")
    point = Point(**keys, constants=tuple((name, values[name]) for name in own if name in values))
    if "scaled_gamma_hat" in values and not formula:
        return point.with_values(gamma_hat=values["scaled_gamma_hat"] * point.gamma)
    return point


def setup_of(values: dict[str, Any]) -> Setup:
    given = values.keys() - constants_in(values.get("formula", ""))
    keys = {name: values[name] for name in _SETUP_KEYS if name in given}
    return Setup.create(point_of(values), **keys)

"""From a scan's keys, with one value chosen on each axis, to a point and its setup."""

import math
from typing import Any

from gpusim.model import DRIVES, Point, Setup
from gpusim.model.formula import constants_in, words_in
from gpusim.model.point import FIELDS

Axes = dict[str, tuple[Any, ...]]

_SETUP_KEYS = ("seed", "sample_interval", "dt", "burn_in", "sleep", "variance_reduction")


def axes_of(values: dict[str, Any]) -> Axes:
    return {
        name: value
        for name, value in values.items()
        if isinstance(value, tuple) and not isinstance(value[0], tuple)  # as corners are
    }


def point_of(values: dict[str, Any]) -> Point:
    formula = values["formula"] if values["kind"] == "formula" else None
    keys = {name: values[name] for name in FIELDS if name in values}
    keys["formula"] = formula
    if "density" in values:
        if "box" in values and values["model"] == "disks":
            keys.setdefault("disks", round(values["density"] * values["box"] ** 2))
        elif "box" in values and "box" in words_in(formula or ""):
            keys["disks"] = values["density"] * values["box"] ** 2
        else:
            keys["box"] = math.sqrt(values.get("disks", Point.disks) / values["density"])
    if isinstance(keys.get("vertices"), str):
        keys["vertices"] = dict(values["shapes"])[keys["vertices"]]
    own = [name for name in DRIVES[values["kind"]].key_names if name not in FIELDS]
    own += constants_in(formula or "")
    point = Point(**keys, constants=tuple((name, values[name]) for name in own if name in values))
    if "scaled_gamma_hat" in values and not formula:
        return point.with_values(gamma_hat=values["scaled_gamma_hat"] * point.gamma)
    return point


def setup_of(values: dict[str, Any]) -> Setup:
    keys = {name: values[name] for name in _SETUP_KEYS if name in values}
    return Setup.create(point_of(values), **keys)

"""From a scan's keys, with one value chosen on each axis, to a point and its setup."""

import math
from typing import Any

from gpusim.model import DRIVES, Point, Setup
from gpusim.model.point import FIELDS

Axes = dict[str, tuple[Any, ...]]

_SETUP_KEYS = ("seed", "sample_interval", "dt", "burn_in", "sleep", "variance_reduction")


def axes_of(values: dict[str, Any]) -> Axes:
    return {
        name: value
        for name, value in values.items()
        if isinstance(value, tuple) and name != "vertices"
    }


def point_of(values: dict[str, Any]) -> Point:
    keys = {name: values[name] for name in FIELDS if name in values}
    if "density" in values:
        if "box" in values and values["model"] == "disks":
            keys.setdefault("disks", round(values["density"] * values["box"] ** 2))
        else:
            keys["box"] = math.sqrt(values.get("disks", Point.disks) / values["density"])
    own = (name for name in DRIVES[values["kind"]].key_names if name not in FIELDS)
    return Point(**keys, constants=tuple((name, values[name]) for name in own if name in values))


def setup_of(values: dict[str, Any]) -> Setup:
    keys = {name: values[name] for name in _SETUP_KEYS if name in values}
    return Setup.create(point_of(values), **keys)

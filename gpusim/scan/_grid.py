"""From a scan's keys, with one value chosen on each axis, to a point and its setup."""

import math
from dataclasses import fields
from typing import Any

from gpusim.model import Point, Setup

Axes = dict[str, tuple[Any, ...]]

_POINT_KEYS = tuple(field.name for field in fields(Point))
_SETUP_KEYS = ("seed", "sample_interval", "dt", "burn_in", "sleep", "variance_reduction")


def axes_of(values: dict[str, Any]) -> Axes:
    return {
        name: value
        for name, value in values.items()
        if isinstance(value, tuple) and name != "vertices"
    }


def point_of(values: dict[str, Any]) -> Point:
    keys = {name: values[name] for name in _POINT_KEYS if name in values}
    if "density" in values:
        if "box" in values and values["model"] == "disks":
            keys.setdefault("disks", round(values["density"] * values["box"] ** 2))
        else:
            keys["box"] = math.sqrt(values.get("disks", Point.disks) / values["density"])
    return Point(**keys)


def setup_of(values: dict[str, Any]) -> Setup:
    keys = {name: values[name] for name in _SETUP_KEYS if name in values}
    return Setup.create(point_of(values), **keys)

"""Whether two points have the same physics, whatever rounding has done to their numbers."""

import bisect
import math
from collections import defaultdict
from collections.abc import Hashable
from typing import Any

import numpy as np

from gpusim.model import Point, Polygon
from gpusim.scan import as_meant

ROUNDING = 1e-10  # relative. A range keeps 12 digits, and a density comes from a squared length.
NEAR_ZERO = 1e-12  # of the smallest of a point's natural units
SAME_OUTLINE = 1e-9  # of the body's extent


class Physics:
    """Remembers the numbers and outlines that it meets. The first stands for all that equal it."""

    def __init__(self) -> None:
        self._numbers: dict[str, list[float]] = defaultdict(list)
        self._outlines: dict[Polygon, Polygon] = {}

    def of(self, point: Point) -> Hashable:
        """The same for equal points, provided that their formulas are spelt alike."""
        if point.has_two_reservoirs:
            return tuple(map(self.of, point.per_reservoir))
        parameters = point.parameters()
        if point.body.turns:  # by what they amount to, whether they are given or not
            parameters |= {"inertia": point.body.moment_of_inertia, "centre": None}
            parameters |= {"vertices": point.vertices or ()}
        if parameters["box"] is not None and parameters["disks"] is not None:
            del parameters["density"]  # which follows from them
        return frozenset(
            (key, self.value(key, value, point))
            for key, value in parameters.items()
            if value is not None
        )

    def value(self, key: str, value: Any, point: Point) -> Hashable:
        """What stands for one key's value at a point."""
        if isinstance(value, str):
            return value
        if key == "vertices":
            return self.outline(point.polygon)
        if value and _is_noise(key, value, point):
            return 0.0
        number, known = as_meant(value), self._numbers[key]
        place = bisect.bisect(known, number)
        for neighbour in known[max(place - 1, 0) : place + 1]:
            if math.isclose(neighbour, number, rel_tol=ROUNDING):
                return neighbour
        known.insert(place, number)
        return number

    def outline(self, polygon: Polygon) -> Polygon:
        """What stands for a body, wherever its outline starts and was placed."""
        if polygon not in self._outlines:
            equals = (each for each in self._outlines.values() if is_same_body(each, polygon))
            self._outlines[polygon] = next(equals, polygon)
        return self._outlines[polygon]


def is_same_body(first: Polygon, second: Polygon) -> bool:
    if len(first.corners) != len(second.corners):
        return False
    start = np.linalg.norm(second.corners - first.corners[0], axis=1).argmin()
    gaps = np.abs(np.roll(second.corners, -start, axis=0) - first.corners)
    return bool((gaps <= SAME_OUTLINE * np.array(first.half_extent)).all())


def _is_noise(key: str, value: float, point: Point) -> bool:
    """Whether a value such as 6.9e-18 is what arithmetic has left of a zero in the force."""
    if key == "scaled_gamma_hat":
        return _is_noise("gamma_hat", value * point.gamma, point)
    if key not in (*point.drive.values, "load", "restitution", "gamma_th"):
        return False
    if abs(value) >= NEAR_ZERO * _smallest_unit(point):
        return False
    # A formula's constant can have any dimension, so that a*x^12 matters even with a tiny a.
    reach = np.array([-1, -0.37, -0.01, 0.01, 0.37, 1])
    relaxation = point.total_force.time_unit
    grid = np.meshgrid(30 * point.v0 * reach, point.box * reach, 1000 * relaxation * np.abs(reach))
    force, without = point.total_force(*grid), point.with_values(**{key: 0.0}).total_force(*grid)
    return np.allclose(
        force, without, rtol=1e-9, atol=1e-9 * point.gamma * point.v0, equal_nan=True
    )


def _smallest_unit(point: Point) -> float:
    """Of a pure number, a speed, a friction and a force, in the scan's units."""
    return min(1.0, point.v0, point.gamma, point.gamma * point.v0)

"""Whether two points have the same physics, whatever rounding has done to their numbers.

The inputs' points, written with one formula and one kind of outline.

A scan has one formula, and has either triangles or `vertices`.
"""

import bisect
import math
from collections import defaultdict
from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice, permutations
from typing import Any

import numpy as np

from gpusim.analysis import PointData
from gpusim.errors import InputError
from gpusim.formula.algebra import normal_form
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


MOST_RENAMINGS = 120  # every way to name five constants


@dataclass(frozen=True)
class Entry:
    """An input's point, as the merged scan will write it."""

    data: PointData
    point: Point
    scan_keys: dict[str, Any]  # of the scan that it came from
    later_keys: frozenset[str]  # that any input sets

    @cached_property
    def parameters(self) -> dict[str, Any]:
        return self.point.parameters(self.later_keys)

    def asked(self, key: str) -> Any:
        """The value that its own scan gave a key here, or None."""
        return self.data.grid.labels.value(key, self.data.index) if key in self.scan_keys else None

    def scans(self, key: str) -> bool:
        return key in self.data.grid.dims


def with_one_formula(entries: list[Entry]) -> list[Entry]:
    """The formula with the most constants replaces the others, if it gives their force."""
    typed = [entry.point for entry in entries if entry.point.formula]
    if not typed:
        return entries
    formula = max(typed, key=lambda point: len(point.constants)).formula
    known = list(dict.fromkeys(point.constants for point in typed if point.formula == formula))
    return [
        replace(entry, point=_rewritten(entry.point, formula, known))
        if entry.point.formula not in (None, formula)
        else entry
        for entry in entries
    ]


def _rewritten(
    point: Point, formula: str | None, known: list[tuple[tuple[str, float], ...]]
) -> Point:
    """Tries the point's own constants under the formula's names, and then other points'."""
    force, names = normal_form(point.drive.force.expression), [name for name, _ in known[0]]
    own = [value for _, value in point.constants]
    orders = islice(permutations(own), MOST_RENAMINGS) if len(own) == len(names) else ()
    renamed = [tuple(zip(names, values, strict=True)) for values in orders]
    for constants in (*renamed, *known):
        candidate = replace(point, formula=formula, constants=constants)
        if normal_form(candidate.drive.force.expression) == force:
            return candidate
    raise InputError(
        f'The stores differ in formula, which cannot be an axis: "{formula}" and '
        f'"{point.formula}". Merge those that agree. A number that differs between jobs should be '
        "a constant, under [drive.parameters]."
    )


def with_one_kind_of_outline(entries: list[Entry]) -> list[Entry]:
    """Beside bodies that are given by `vertices`, a triangle takes those of one that equals it."""
    outlines = {e.point.body.shape: e.point.vertices for e in entries if e.point.vertices}

    def outlined(entry: Entry) -> Entry:
        for vertices in outlines.values():
            point = replace(entry.point, vertices=vertices)
            if is_same_body(point.polygon, entry.point.polygon):
                return replace(entry, point=point)
        raise different_shapes()

    return [entry if entry.point.vertices or not outlines else outlined(entry) for entry in entries]


def different_shapes() -> InputError:
    return InputError(
        "The stores differ in vertices, which cannot be an axis. Merge those that agree. "
        "Give each shape a name of its own."
    )

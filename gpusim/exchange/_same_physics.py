"""Which of the inputs' grid points have the same physics, however their scans spell it.

1. A scan has one formula, and has either triangles or `vertices`. So `with_one_formula` and
   `with_one_kind_of_outline` first rewrite all the points alike, or refuse them.
2. `Representatives` then gives equal keys to points whose numbers differ only by rounding.
"""

import bisect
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
from gpusim.rounding import NEAR_ZERO, SAME_FORCE, SAME_OUTLINE, is_same_parameter
from gpusim.scan import as_meant

Constants = tuple[tuple[str, float], ...]  # a formula's, as names and values

MOST_RENAMINGS = 120  # every way to name five constants

# Where the force is probed, to see whether a tiny parameter changes it: at these shares of the
# fastest velocity, of the box, and of the latest time.
_PROBE_SHARES = np.array([-1, -0.37, -0.01, 0.01, 0.37, 1])
_FASTEST_PROBE = 30  # in v0
_LATEST_PROBE = 1000  # in the force's unit of time


@dataclass(frozen=True)
class InputPoint:
    """A grid point of one of a merge's inputs."""

    data: PointData
    point: Point  # as the merged scan will write it
    scan_keys: dict[str, Any]  # of the scan that it came from
    later_keys: frozenset[str]  # those that any input sets, of the keys newer than store format 2

    @cached_property
    def parameters(self) -> dict[str, Any]:
        """The physical keys, with None for those that have no effect here."""
        return self.point.parameters(self.later_keys)

    def asked(self, key: str) -> Any:
        """The value that the point's own scan gave a key, or None if it gave none."""
        return self.data.grid.labels.value(key, self.data.index) if key in self.scan_keys else None

    def scans(self, key: str) -> bool:
        """Whether the point's input has a dimension for a key."""
        return key in self.data.grid.dims


def with_one_formula(inputs: list[InputPoint]) -> list[InputPoint]:
    """The points, with every formula replaced by the one that has the most constants."""
    with_formula = [each.point for each in inputs if each.point.formula]
    if not with_formula:
        return inputs
    formula = max(with_formula, key=lambda point: len(point.constants)).formula
    users = [point for point in with_formula if point.formula == formula]
    known_constants = list(dict.fromkeys(point.constants for point in users))
    rewritten = []
    for each in inputs:
        if each.point.formula not in (None, formula):
            each = replace(each, point=_with_formula(each.point, formula, known_constants))
        rewritten.append(each)
    return rewritten


def _with_formula(point: Point, formula: str | None, known_constants: list[Constants]) -> Point:
    """A point with another formula, and constants for which that gives the same force.

    It tries the point's own constants under the formula's names, in any order, and then those of
    the points that have the formula already. If none serve, it raises InputError.
    """
    force = normal_form(point.drive.force.expression)
    names = [name for name, _ in known_constants[0]]
    own_values = [value for _, value in point.constants]
    renamed = []
    if len(own_values) == len(names):
        for values in islice(permutations(own_values), MOST_RENAMINGS):
            renamed.append(tuple(zip(names, values, strict=True)))
    for constants in (*renamed, *known_constants):
        candidate = replace(point, formula=formula, constants=constants)
        if normal_form(candidate.drive.force.expression) == force:
            return candidate
    raise InputError(
        f'The stores differ in formula, which cannot be an axis: "{formula}" and '
        f'"{point.formula}". Merge those that agree. A number that differs between jobs should be '
        "a constant, under [drive.parameters]."
    )


def with_one_kind_of_outline(inputs: list[InputPoint]) -> list[InputPoint]:
    """The points, all with `vertices` if any has them. A triangle takes those of an equal body."""
    outlines = {
        each.point.body.shape: each.point.vertices for each in inputs if each.point.vertices
    }
    if not outlines:
        return inputs

    def with_vertices(triangle: InputPoint) -> InputPoint:
        for vertices in outlines.values():
            point = replace(triangle.point, vertices=vertices)
            if is_same_body(point.polygon, triangle.point.polygon):
                return replace(triangle, point=point)
        raise different_shapes()

    return [each if each.point.vertices else with_vertices(each) for each in inputs]


def different_shapes() -> InputError:
    """The refusal of outlines that no one scan can hold."""
    return InputError(
        "The stores differ in vertices, which cannot be an axis. Merge those that agree. "
        "Give each shape a name of its own."
    )


class Representatives:
    """Replaces numbers and outlines that are equal but for rounding by the first of them it met.

    A tolerance cannot be hashed, but these representatives can, and so group points in a dict.
    """

    def __init__(self) -> None:
        self._numbers: dict[str, list[float]] = defaultdict(list)  # by key, sorted
        self._outlines: dict[Polygon, Polygon] = {}

    def physics(self, point: Point) -> Hashable:
        """A value that is equal for points with the same physics and the same formula's text."""
        if point.has_two_reservoirs:
            return tuple(map(self.physics, point.per_reservoir))
        parameters = point.parameters()
        if point.body.turns:
            # These count by what they amount to, whether they were given or not. The outline
            # is placed about the centre, and so stands for that too.
            parameters |= {"centre": None, "vertices": point.vertices or ()}
            if not point.body.is_held:
                parameters["inertia"] = point.body.moment_of_inertia
        if parameters["box"] is not None and parameters["disks"] is not None:
            del parameters["density"]  # which follows from them
        return frozenset(
            (key, self.value(key, value, point))
            for key, value in parameters.items()
            if value is not None
        )

    def value(self, key: str, value: Any, point: Point) -> Hashable:
        """The representative of one key's value at a point."""
        if isinstance(value, str):
            return value
        if key == "vertices":
            return self.outline(point.polygon)
        if value and _is_rounded_zero(key, value, point):
            return 0.0
        number, known = as_meant(value), self._numbers[key]
        index = bisect.bisect(known, number)
        for neighbour in known[max(index - 1, 0) : index + 1]:
            if is_same_parameter(neighbour, number):
                return neighbour
        known.insert(index, number)
        return number

    def outline(self, polygon: Polygon) -> Polygon:
        """The representative of a body's outline, whichever corner that starts at."""
        if polygon not in self._outlines:
            equals = (each for each in self._outlines.values() if is_same_body(each, polygon))
            self._outlines[polygon] = next(equals, polygon)
        return self._outlines[polygon]


def is_same_body(first: Polygon, second: Polygon) -> bool:
    """Whether two polygons have the same corners, though they may start at different ones."""
    if len(first.corners) != len(second.corners):
        return False
    aligned = np.roll(second.corners, -matching_corner(second, first), axis=0)
    gaps = np.abs(aligned - first.corners)
    return bool((gaps <= SAME_OUTLINE * np.array(first.half_extent)).all())


def matching_corner(polygon: Polygon, other: Polygon) -> int:
    """The number of the corner of `polygon` that is nearest to the first corner of `other`."""
    return int(np.linalg.norm(polygon.corners - other.corners[0], axis=1).argmin())


def _is_rounded_zero(key: str, value: float, point: Point) -> bool:
    """Whether a key's value, such as 6.9e-18, is what arithmetic has left of a zero."""
    if key == "scaled_gamma_hat":
        return _is_rounded_zero("gamma_hat", value * point.gamma, point)
    if key not in (*point.drive.values, "load", "restitution", "gamma_th"):
        return False
    # The natural units of a pure number, a speed, a friction and a force.
    smallest_unit = min(1.0, point.v0, point.gamma, point.gamma * point.v0)
    if abs(value) >= NEAR_ZERO * smallest_unit:
        return False
    # A formula's constant can have any dimension, so that a*x^12 matters even with a tiny a.
    probes = np.meshgrid(
        _FASTEST_PROBE * point.v0 * _PROBE_SHARES,
        point.box * _PROBE_SHARES,
        _LATEST_PROBE * point.total_force.time_unit * np.abs(_PROBE_SHARES),
    )
    force = point.total_force(*probes)
    force_at_zero = point.with_values(**{key: 0.0}).total_force(*probes)
    negligible = SAME_FORCE * point.gamma * point.v0
    return np.allclose(force, force_at_zero, rtol=SAME_FORCE, atol=negligible, equal_nan=True)

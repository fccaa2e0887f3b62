"""The check that `vertices` outlines a convex body."""

import cmath
import math
import re
from collections.abc import Mapping
from typing import Any

from gpusim.errors import InputError
from gpusim.model.point import Vertices
from gpusim.scan import _limits
from gpusim.scan._scalars import REAL, native
from gpusim.scan._text import shown

_STRAIGHT = 1e-9  # radians


def parse_shapes(shapes: Mapping[Any, Any], label: str) -> dict[str, Vertices]:
    """Outlines by name. The names end up in those of files."""
    if not shapes:
        raise InputError(f"{label} names no shape. Write {{wedge = [[0, -2], [0, 2], [-4, 0]]}}.")
    for name in shapes:
        if not (isinstance(name, str) and re.fullmatch(r"\w[\w .+-]{0,39}", name)):
            raise InputError(
                f"{label} has the name {shown(name)}. Use up to 40 letters, digits, spaces, "
                "points and dashes."
            )
    return {name: parse_outline(native(each), f"{label}.{name}") for name, each in shapes.items()}


def parse_outline(value: Any, label: str) -> Vertices:
    """The corners in the user's order, without points that merely lie on an edge."""
    points = _points(value, label)
    for index, point in enumerate(points):
        if point in points[:index]:
            raise InputError(
                f"{label} repeats {_shown(point)}. List each corner once: the outline closes "
                "by itself."
            )
    heights = [point.imag for point in points]
    size = max(abs(point - points[0]) for point in points)
    if max(heights) - min(heights) <= max(size / _limits.BOX_OVER_DETAIL, 1 / _limits.MAGNITUDE):
        raise InputError(
            f"{label} has no extent in y, so the body would feel no friction along x. "
            "A rod across the motion is [[0, -2], [0, 2]]."
        )
    return tuple((corner.real, corner.imag) for corner in _convex_corners(points, label))


def _points(value: Any, label: str) -> list[complex]:
    if not isinstance(value, list | tuple) or not 2 <= len(value) <= _limits.VERTICES:
        raise InputError(
            f"{label} must list 2 to {_limits.VERTICES} corners, such as "
            f"[[0, -2], [0, 2], [-3, 1]], not {shown(value)}."
        )
    points = []
    for pair in map(native, value):
        if not isinstance(pair, list | tuple) or len(pair) != 2:
            raise InputError(
                f"{label} holds {shown(pair)}. Write each corner of one polygon as [x, y], "
                "with a point for decimals. Several shapes go by name: {wedge = [...], ...}."
            )
        points.append(complex(*(REAL.parse(number, f"{label}: a coordinate") for number in pair)))
    return points


def _convex_corners(points: list[complex], label: str) -> list[complex]:
    turns = {}
    for index, point in enumerate(points):
        following = points[(index + 1) % len(points)]
        turn = cmath.phase((following - point) / (point - points[index - 1]))
        if abs(turn) > _STRAIGHT:
            turns[point] = turn
    reversals = [point for point, turn in turns.items() if abs(turn) > math.pi - _STRAIGHT]
    if len(reversals) == len(turns):  # all on one line: a rod between the outermost
        return sorted(points, key=lambda point: point.imag)[:: len(points) - 1]
    winding = round(sum(turns.values()) / math.tau)
    if reversals or abs(winding) != 1:
        raise InputError(
            f"{label} crosses or retraces itself. List the corners in order around a convex "
            "outline."
        )
    for point, turn in turns.items():
        if turn * winding < 0:
            raise InputError(
                f"{label} is concave at {_shown(point)}. The body must be convex: move that "
                "corner outwards or remove it."
            )
    return list(turns)


def _shown(point: complex) -> str:
    return f"[{shown(point.real)}, {shown(point.imag)}]"

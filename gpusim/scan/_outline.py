"""The check that `vertices` outlines a body."""

import math
import os
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from gpusim.errors import InputError
from gpusim.model.corners import (
    STRAIGHT,
    first_crossing,
    sharp_corners,
    turn_at,
    turning_points,
    with_neighbours,
    without_rounding,
)
from gpusim.model.geometry import centred
from gpusim.model.keys import Place, Vertices
from gpusim.scan import _limits
from gpusim.scan._scalars import REAL, native
from gpusim.scan._text import shown

# Rounding, as a share of the largest coordinate: that of arithmetic, and of six printed digits.
_ARITHMETIC, _PRINTED = 1e-13, 2e-5
_FILE_NAME = re.compile(r"/|\.[A-Za-z]\w*$")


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


def parse_place(value: Any, label: str) -> Place:
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise InputError(f"{label} must be one place, such as [0.5, 0], not {shown(value)}.")
    return Place(*(REAL.parse(native(number), f"{label}: a coordinate") for number in value))


def parse_outline(value: Any, label: str) -> Vertices:
    """The corners in the user's order, without points that repeat a corner or lie on an edge.

    An outline that is sound as written stays so, since its corners go into a point's id. One that
    only rounding has made concave is made convex.
    """
    points, sound, faults = _within_limit(_points(value, label), label), [], []
    for rounding in (0.0, _ARITHMETIC, _PRINTED):
        try:
            sound.append(_checked(without_rounding(points, rounding), label))
        except InputError as fault:
            faults.append(fault)
            continue
        if _is_convex([complex(*corner) for corner in sound[-1]]):
            return sound[-1]
    if not sound:
        raise faults[-1]
    return sound[0]


def _checked(points: list[complex], label: str) -> Vertices:
    _refuse_too_many(points, label)
    for index, point in enumerate(points):
        if point in points[:index]:
            raise InputError(
                f"{label} repeats {_shown(point)}. List each corner once, in order around the "
                "outline."
            )
    corners = tuple((corner.real, corner.imag) for corner in _corners(points, label))
    placed = centred(np.array(corners))
    if not np.linalg.norm(placed - np.roll(placed, 1, axis=0), axis=1).all():
        raise InputError(f"{label} has two corners that differ only by rounding. Remove one.")
    return corners


def _points(value: Any, label: str) -> list[complex]:
    if isinstance(value, os.PathLike) or (isinstance(value, str) and _FILE_NAME.search(value)):
        name = shown(os.fspath(value))
        raise InputError(
            f"{label} must list the corners, and cannot name a file. Paste its rows as "
            f'[[x, y], ...], or in Python pass numpy.loadtxt({name}, delimiter=",").'
        )
    if not isinstance(value, list | tuple) or len(value) < 2:
        raise InputError(
            f"{label} must list 2 to {_limits.VERTICES} corners, such as "
            f"[[0, -2], [0, 2], [-3, 1]], not {shown(value)}."
        )
    rows = [native(row) for row in value]
    # Among pairs, a third number is more likely to come from a decimal comma.
    has_z = all(isinstance(row, list | tuple) and len(row) == 3 for row in rows)
    points = []
    for row in rows:
        if not (has_z or (isinstance(row, list | tuple) and len(row) == 2)):
            raise InputError(
                f"{label} holds {shown(row)}. Write each corner of one polygon as [x, y], "
                "with a point for decimals. Several shapes go by name: {wedge = [...], ...}."
            )
        x, y, *z = (REAL.parse(native(number), f"{label}: a coordinate") for number in row)
        if z and abs(z[0]) > _ARITHMETIC * math.hypot(x, y):
            raise InputError(
                f"{label} holds {shown(row)}, whose z is not 0. The model is flat: write [x, y], "
                "with a point for decimals."
            )
        points.append(complex(x, y))
    if has_z and len(points) == 2 and (points[0].conjugate() * points[1]).imag:
        raise InputError(
            f"{label} could be a rod's ends as [x, y, 0], or a triangle's x and then its y. "
            "Write each corner as [x, y]."
        )
    return points


def _within_limit(points: list[complex], label: str) -> list[complex]:
    """Of too many points, just the corners."""
    is_closed = abs(points[-1] - points[0]) <= abs(points[1] - points[0]) / 2
    if len(points) <= (_limits.VERTICES + 1 if is_closed else _limits.VERTICES):
        return points
    corners = sharp_corners(points, _PRINTED, _limits.VERTICES)
    corners = corners or turning_points(points, _ARITHMETIC)
    _refuse_too_many(corners, label)
    return corners if len(corners) > 1 else points[:2]  # which are refused as repeats


def _refuse_too_many(corners: list[complex], label: str) -> None:
    if len(corners) > _limits.VERTICES:
        every = math.ceil(len(corners) / _limits.VERTICES)
        raise InputError(
            f"{label} has {len(corners):,} corners, and the limit is {_limits.VERTICES}. Use fewer "
            f"along its curves: keep one in {every}, as corners[::{every}] does in Python."
        )


def _turns(points: list[complex]) -> dict[complex, float]:
    """The angle through which the outline turns, at each point where it does."""
    turns = {each[0]: turn_at(*each) for each in with_neighbours(points)}
    return {point: turn for point, turn in turns.items() if abs(turn) > STRAIGHT}


def _is_convex(corners: list[complex]) -> bool:
    return len(corners) == 2 or len({turn > 0 for turn in _turns(corners).values()}) == 1


def _corners(points: list[complex], label: str) -> list[complex]:
    turns = _turns(points)
    corners = list(turns)
    reversals = [point for point, turn in turns.items() if abs(turn) > math.pi - STRAIGHT]
    if len(reversals) == len(turns):  # all on one line: a rod between the outermost
        along = points[1] - points[0]
        ends = sorted(points, key=lambda point: (point / along).real)[:: len(points) - 1]
        return sorted(ends, key=lambda point: point.imag)
    for point in reversals:
        raise InputError(
            f"{label} retraces itself at {_shown(point)}. List the corners in order around the "
            "outline."
        )
    is_plain = _is_convex(corners) and abs(sum(turns.values())) < 1.5 * math.tau
    if not is_plain and (crossing := first_crossing(corners)):
        first, second = (f"from {_shown(start)} to {_shown(end)}" for start, end in crossing)
        raise InputError(
            f"{label} crosses itself: the edge {first} meets the edge {second}. List the corners "
            "in order around the outline."
        )
    return corners


def _shown(point: complex) -> str:
    return f"[{shown(point.real)}, {shown(point.imag)}]"

"""The reading of `vertices` and `centre`, and the check that the vertices outline a body.

A point x + iy is a complex number, as in `model.corners`, which has the geometry. In every
function, `label` says where the user wrote the value.
"""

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
    turning_points,
    turns_of,
    turns_one_way,
    without_rounding,
)
from gpusim.model.geometry import centred
from gpusim.model.keys import Place, Vertices
from gpusim.scan import _limits
from gpusim.scan._scalars import REAL, native
from gpusim.scan._text import shown
from gpusim.scan._tolerances import COMPUTED_COORDINATE, PRINTED_COORDINATE

_FILE_NAME = re.compile(r"/|\.[A-Za-z]\w*$")


def parse_shapes(shapes: Mapping[Any, Any], label: str) -> dict[str, Vertices]:
    """Several outlines, each under its name. The names end up in those of files."""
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
    """One place, from [x, y]."""
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise InputError(f"{label} must be one place, such as [0.5, 0], not {shown(value)}.")
    return Place(*(REAL.parse(native(number), f"{label}: a coordinate") for number in value))


def parse_outline(value: Any, label: str) -> Vertices:
    """The corners in the user's order, without points that repeat a corner or lie on an edge.

    The points are cleaned for ever coarser rounding, until they make a convex outline. If they
    never do, the least cleaned outline that is valid is kept. So an outline that is valid as
    written stays so, as it must, since its corners go into a point's id; but a dent that only
    rounding has made is removed.
    """
    points = _within_limit(_points(value, label), label)
    valid, faults = [], []
    for rounding in (0.0, COMPUTED_COORDINATE, PRINTED_COORDINATE):
        try:
            corners = _checked(without_rounding(points, rounding), label)
        except InputError as fault:
            faults.append(fault)
            continue
        if turns_one_way([complex(*corner) for corner in corners]):
            return corners
        valid.append(corners)
    if not valid:
        raise faults[-1]
    return valid[0]


def _checked(points: list[complex], label: str) -> Vertices:
    """The corners among these points, which are refused unless they outline a body."""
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
    """The points of a list of rows, each [x, y] or else each [x, y, 0]."""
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
        if z and abs(z[0]) > COMPUTED_COORDINATE * math.hypot(x, y):
            raise InputError(
                f"{label} holds {shown(row)}, whose z is not 0. The model is flat: write [x, y], "
                "with a point for decimals."
            )
        points.append(complex(x, y))
    # Two rows of three are surely a rod only if its ends are in line with the origin.
    if has_z and len(points) == 2 and (points[0].conjugate() * points[1]).imag != 0:
        raise InputError(
            f"{label} could be a rod's ends as [x, y, 0], or a triangle's x and then its y. "
            "Write each corner as [x, y]."
        )
    return points


def _within_limit(points: list[complex], label: str) -> list[complex]:
    """The points as they are, or just the corners if there are more points than the limit."""
    # A closed list ends with its first point again.
    is_closed = abs(points[-1] - points[0]) <= abs(points[1] - points[0]) / 2
    if len(points) <= (_limits.VERTICES + 1 if is_closed else _limits.VERTICES):
        return points
    corners = sharp_corners(points, PRINTED_COORDINATE, _limits.VERTICES)
    corners = corners or turning_points(points, COMPUTED_COORDINATE)
    _refuse_too_many(corners, label)
    return corners if len(corners) > 1 else points[:2]  # which are refused as repeats


def _refuse_too_many(corners: list[complex], label: str) -> None:
    if len(corners) > _limits.VERTICES:
        every = math.ceil(len(corners) / _limits.VERTICES)
        raise InputError(
            f"{label} has {len(corners):,} corners, and the limit is {_limits.VERTICES}. Use fewer "
            f"along its curves: keep one in {every}, as corners[::{every}] does in Python."
        )


def _corners(points: list[complex], label: str) -> list[complex]:
    """The points at which the outline turns, which are refused if it retraces or crosses itself."""
    turns = dict(turns_of(points))
    corners = list(turns)
    reversals = [point for point, turn in turns.items() if abs(turn) > math.pi - STRAIGHT]
    if len(reversals) == len(turns):  # all on one line: a rod between the outermost
        along = points[1] - points[0]
        first, *_, last = sorted(points, key=lambda point: (point / along).real)
        return sorted((first, last), key=lambda point: point.imag)
    if reversals:
        raise InputError(
            f"{label} retraces itself at {_shown(reversals[0])}. List the corners in order around "
            "the outline."
        )
    # A star turns one way too, but goes round at least twice.
    is_convex = turns_one_way(corners) and abs(sum(turns.values())) < 1.5 * math.tau
    if not is_convex and (crossing := first_crossing(corners)):
        edge, other = (f"from {_shown(start)} to {_shown(end)}" for start, end in crossing)
        raise InputError(
            f"{label} crosses itself: the edge {edge} meets the edge {other}. List the corners "
            "in order around the outline."
        )
    return corners


def _shown(point: complex) -> str:
    return f"[{shown(point.real)}, {shown(point.imag)}]"

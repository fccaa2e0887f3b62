"""Which of an outline's points are corners, when their coordinates have been rounded.

Also whether its edges cross.

A point x + iy is a complex number.

The check that `vertices` outlines a body.
"""

import cmath
import itertools
import math
import os
import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpusim.errors import InputError
from gpusim.model.geometry import centred
from gpusim.model.keys import Place, Vertices
from gpusim.scan import _limits
from gpusim.scan._scalars import REAL, native
from gpusim.scan._text import shown

LARGEST_CHANGE = 1e-3  # of the body's thickness, however far from the origin it lies
TOUCHING = 1e-12  # of the outline's length
STRAIGHT = 1e-9  # radians
SHARP = 10  # tolerances off the line between its neighbours, which no point of a thinned curve is

Edge = tuple[complex, complex]


def without_rounding(points: list[complex], rounding: float) -> list[complex]:
    """Without the points that repeat a corner or lie on an edge, to within `rounding`.

    That is a share of the largest coordinate. With 0, all points are kept.
    """
    if not rounding or len(set(points)) == 1:
        return points
    ends = max(itertools.combinations(points, 2), key=lambda ends: abs(ends[1] - ends[0]))
    tolerance = _tolerance(points, ends, rounding)
    if tolerance is None:
        return list(ends)
    return _without_edge_points(_without_repeats(points, tolerance), tolerance)


def sharp_corners(points: list[complex], rounding: float, most: int) -> list[complex] | None:
    """The corners of a polygon that has many points along its edges, rounded in the same way.

    None if there are over `most`, or if the points follow a curve, which this would coarsen.
    """
    places = np.array(points)
    start = int(np.abs(places - places[0]).argmax())
    end = int(np.abs(places - places[start]).argmax())
    if places[start] == places[end]:
        return None
    tolerance = _tolerance(points, (points[start], points[end]), rounding)
    if tolerance is None:
        return [points[start], points[end]]
    # Douglas and Peucker's method: cut each stretch at the point that is farthest from its chord.
    count, kept = len(points), {start}
    places, stretches = np.tile(places, 2), [(start, start + count)]
    while stretches:
        first, last = stretches.pop()
        distances = _distances(places[first:last], places[first], places[last])
        if distances.max() > tolerance:
            cut = first + int(distances.argmax())
            kept.add(cut % count)
            stretches += [(first, cut), (cut, last)]
        if len(kept) > 2 * most:  # a cut may fall on an edge that is parallel to its chord
            return None
    corners = _without_edge_points([points[index] for index in sorted(kept)], tolerance)
    is_sharp = all(_distance(*each) > SHARP * tolerance for each in with_neighbours(corners))
    return corners if is_sharp and len(corners) <= most else None


def turning_points(points: list[complex], rounding: float) -> list[complex]:
    """Those at which the outline turns at all. Points within `rounding` of each other are one."""
    distinct = _without_repeats(points, rounding * _largest_coordinate(points))
    if len(distinct) < 3:
        return distinct
    return [each[0] for each in with_neighbours(distinct) if abs(turn_at(*each)) > STRAIGHT]


def with_neighbours(points: list[complex]) -> Iterator[tuple[complex, complex, complex]]:
    """Each point, the one before it and the one after it."""
    return zip(points, points[-1:] + points[:-1], points[1:] + points[:1], strict=True)


def turn_at(point: complex, before: complex, after: complex) -> float:
    return cmath.phase((after - point) / (point - before))


def first_crossing(corners: list[complex]) -> tuple[Edge, Edge] | None:
    """Two edges that cross or touch, other than neighbours at their common corner."""
    count, starts = len(corners), np.array(corners)
    ends = np.roll(starts, -1)
    sides, margin = (ends - starts)[:, None], TOUCHING * np.abs(ends - starts).sum()
    # Over (edge, other edge): the other's ends, along the edge and across it.
    first, last = ((each - starts[:, None]) / sides * np.abs(sides) for each in (starts, ends))
    straddles = first.imag * last.imag < 0
    touches = np.abs(first - first.real.clip(0, np.abs(sides))) <= margin
    apart = np.subtract.outer(np.arange(count), np.arange(count)) % count
    crosses = straddles & straddles.T & (apart > 1) & (apart < count - 1)
    for edge, other in np.argwhere(crosses | (touches & (apart > 0) & (apart < count - 1))):
        return (corners[edge], complex(ends[edge])), (corners[other], complex(ends[other]))
    return None


def _tolerance(points: list[complex], ends: Edge, rounding: float) -> float | None:
    """How far rounding may have moved a point. None if the body is a rod between its `ends`."""
    error, (start, end) = rounding * _largest_coordinate(points), ends
    length = abs(end - start)
    offsets = [((point - start) / (end - start)).imag * length for point in points]
    thickness = max(offsets) - min(offsets)
    if thickness <= min(error, LARGEST_CHANGE * length):
        return None
    return min(error, LARGEST_CHANGE * thickness)


def _largest_coordinate(points: list[complex]) -> float:
    return max(max(abs(point.real), abs(point.imag)) for point in points)


def _without_repeats(points: list[complex], tolerance: float) -> list[complex]:
    kept = points[:1]
    for point in points[1:]:
        if abs(point - kept[-1]) > tolerance:
            kept.append(point)
    while len(kept) > 1 and abs(kept[-1] - kept[0]) <= tolerance:
        kept.pop()
    return kept


def _without_edge_points(points: list[complex], tolerance: float) -> list[complex]:
    """Drops the flattest first, for as long as all that were dropped stay near the outline."""
    kept, count = list(range(len(points))), len(points)

    def change_without(place: int) -> float:
        before, after = kept[place - 1], kept[(place + 1) % len(kept)]
        between = (points[(before + step) % count] for step in range(1, (after - before) % count))
        return max(_distance(point, points[before], points[after]) for point in between)

    while len(kept) > 3:
        change, place = min((change_without(place), place) for place in range(len(kept)))
        if change > tolerance:
            break
        del kept[place]
    return [points[index] for index in kept]


def _distance(point: complex, start: complex, end: complex) -> float:
    """From a point to a line segment."""
    along = 0.0 if start == end else ((point - start) / (end - start)).real
    return abs(point - start - min(max(along, 0.0), 1.0) * (end - start))


def _distances(points: NDArray[np.complex128], start: complex, end: complex) -> NDArray[np.float64]:
    """The same for many points at once."""
    along = 0.0 if start == end else ((points - start) / (end - start)).real.clip(0, 1)
    return np.abs(points - start - along * (end - start))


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

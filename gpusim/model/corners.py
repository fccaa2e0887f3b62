"""Which of an outline's points are its corners, and whether its edges cross.

Outlines come from drawings and files, with rounded coordinates, repeated points and points along
the edges. The scan cleans them with these functions, in which a point x + iy is a complex number,
and `rounding` is the error of a coordinate over the largest coordinate.
"""

import cmath
import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

# Cleaning moves an outline by no more than this share of its thickness, however large its
# coordinates are. A body that is thinner than this share of its length may become a rod.
LARGEST_CHANGE = 1e-3
# A corner lies so many tolerances off the line between its neighbours. No point of a curve does,
# if the curve was thinned to that tolerance.
SHARP = 10
TOUCHING = 1e-12  # of the outline's length: edges that come so near to each other touch
STRAIGHT = 1e-9  # radians: a smaller turn is none
NOISE = 4e-15  # of the largest x or y: what a sine and a product may leave
LARGEST_NOISE = 1e-6  # of the outline's extent along that axis

Edge = tuple[complex, complex]


def without_rounding(points: list[complex], rounding: float) -> list[complex]:
    """The points, without those that repeat a corner or lie on an edge, to within `rounding`.

    With a rounding of 0, all points are kept.
    """
    if not rounding or len(set(points)) == 1:
        return points
    ends = max(itertools.combinations(points, 2), key=lambda ends: abs(ends[1] - ends[0]))
    tolerance = _tolerance(points, ends, rounding)
    if tolerance is None:
        return list(ends)
    return _without_edge_points(_without_repeats(points, tolerance), tolerance)


def sharp_corners(points: list[complex], rounding: float, most: int) -> list[complex] | None:
    """The corners of a polygon that has very many points along its edges.

    None if there are over `most`, or if the points follow a curve, which this would coarsen.
    """
    places = np.array(points)
    # Two points that are far apart, and so are corners.
    start = int(np.abs(places - places[0]).argmax())
    end = int(np.abs(places - places[start]).argmax())
    if places[start] == places[end]:
        return None
    tolerance = _tolerance(points, (points[start], points[end]), rounding)
    if tolerance is None:
        return [points[start], points[end]]
    # Douglas and Peucker's method: cut each stretch at the point that is farthest from its chord.
    count, kept = len(points), {start}
    places = np.tile(places, 2)  # so that a stretch can run past the last point
    stretches = [(start, start + count)]
    while stretches:
        first, last = stretches.pop()
        distances = _distance(places[first:last], places[first], places[last])
        if distances.max() > tolerance:
            cut = first + int(distances.argmax())
            kept.add(cut % count)
            stretches += [(first, cut), (cut, last)]
        if len(kept) > 2 * most:  # a cut may fall on an edge that is parallel to its chord
            return None
    corners = _without_edge_points([points[index] for index in sorted(kept)], tolerance)
    is_sharp = all(_distance(*each) > SHARP * tolerance for each in _with_neighbours(corners))
    return corners if is_sharp and len(corners) <= most else None


def turning_points(points: list[complex], rounding: float) -> list[complex]:
    """The points at which the outline turns at all. Any two within `rounding` count as one."""
    distinct = _without_repeats(points, rounding * _largest_coordinate(points))
    if len(distinct) < 3:
        return distinct
    return [point for point, _ in turns_of(distinct)]


def turns_of(points: list[complex]) -> list[tuple[complex, float]]:
    """Each point at which the outline turns, with the angle: anticlockwise is positive."""
    turns = [
        (point, cmath.phase((after - point) / (point - before)))
        for point, before, after in _with_neighbours(points)
    ]
    return [(point, turn) for point, turn in turns if abs(turn) > STRAIGHT]


def turns_one_way(points: list[complex]) -> bool:
    """Whether the outline is a rod, or turns the same way at every corner, as a convex one does."""
    return len(points) == 2 or len({turn > 0 for _, turn in turns_of(points)}) == 1


def first_crossing(corners: list[complex]) -> tuple[Edge, Edge] | None:
    """Two edges that cross or touch, other than neighbours at their common corner."""
    count, starts = len(corners), np.array(corners)
    ends = np.roll(starts, -1)
    sides = (ends - starts)[:, None]
    # Over (edge, other edge): the other's two ends, as (distance along the edge) + i (across it).
    first, last = ((each - starts[:, None]) / sides * np.abs(sides) for each in (starts, ends))
    apart = np.subtract.outer(np.arange(count), np.arange(count)) % count
    is_same, is_previous, is_next = apart == 0, apart == 1, apart == count - 1

    straddles = first.imag * last.imag < 0
    crosses = straddles & straddles.T & ~(is_same | is_previous | is_next)
    gaps = np.abs(first - first.real.clip(0, np.abs(sides)))  # from the other's start to the edge
    touches = (gaps <= TOUCHING * np.abs(ends - starts).sum()) & ~(is_same | is_next)
    meetings = np.argwhere(crosses | touches)
    if not len(meetings):
        return None
    edge, other = meetings[0]
    return (corners[edge], complex(ends[edge])), (corners[other], complex(ends[other]))


def without_noise_edges(corners: NDArray[np.float64]) -> NDArray[np.float64]:
    """The corners, over (corner, axis), without any that repeats the first or the one before it.

    An edge that only the rounding of arithmetic has made would have a normal in any direction.
    Every `Polygon` is cleaned of those, even one that no scan has checked. Unlike
    `_without_repeats`, this judges x and y apart, so that the thinnest triangle keeps its base.
    """
    noise = np.minimum(NOISE * np.abs(corners).max(axis=0), LARGEST_NOISE * np.ptp(corners, axis=0))
    repeats_first = (np.abs(corners - corners[0]) <= noise).all(axis=1)
    repeats_previous = (np.abs(np.diff(corners, axis=0)) <= noise).all(axis=1)
    return corners[np.append(True, ~(repeats_first[1:] | repeats_previous))]


def _with_neighbours(points: list[complex]) -> Iterator[tuple[complex, complex, complex]]:
    """Each point, the one before it and the one after it."""
    return zip(points, points[-1:] + points[:-1], points[1:] + points[:1], strict=True)


def _tolerance(points: list[complex], ends: Edge, rounding: float) -> float | None:
    """How far rounding may have moved a point. None if the body is a rod between its `ends`."""
    error = rounding * _largest_coordinate(points)
    start, end = ends
    length = abs(end - start)
    offsets = [((point - start) / (end - start)).imag * length for point in points]
    thickness = max(offsets) - min(offsets)
    if thickness <= min(error, LARGEST_CHANGE * length):
        return None
    return min(error, LARGEST_CHANGE * thickness)


def _largest_coordinate(points: list[complex]) -> float:
    return max(max(abs(point.real), abs(point.imag)) for point in points)


def _without_repeats(points: list[complex], tolerance: float) -> list[complex]:
    """The points, without any that lies within `tolerance` of the last one kept [length].

    So a curve of many close points is thinned, and not lost.
    """
    kept = points[:1]
    for point in points[1:]:
        if abs(point - kept[-1]) > tolerance:
            kept.append(point)
    while len(kept) > 1 and abs(kept[-1] - kept[0]) <= tolerance:
        kept.pop()
    return kept


def _without_edge_points(points: list[complex], tolerance: float) -> list[complex]:
    """The points, without those that lie within `tolerance` of an edge [length].

    The flattest go first, for as long as all that were dropped stay near the outline.
    """
    kept, count = list(range(len(points))), len(points)

    def change_without(corner: int) -> float:
        """How far the points between its two neighbours lie from the edge that joins those."""
        before, after = kept[corner - 1], kept[(corner + 1) % len(kept)]
        between = (points[(before + step) % count] for step in range(1, (after - before) % count))
        return max(_distance(point, points[before], points[after]) for point in between)

    while len(kept) > 3:
        change, corner = min((change_without(corner), corner) for corner in range(len(kept)))
        if change > tolerance:
            break
        del kept[corner]
    return [points[index] for index in kept]


def _distance(point: Any, start: complex, end: complex) -> Any:
    """The distance to a line segment, from one point or from each of an array of them."""
    along: Any = 0.0 if start == end else ((point - start) / (end - start)).real
    # NumPy's clip is slow for one number.
    along = along.clip(0, 1) if isinstance(along, np.ndarray) else min(max(along, 0.0), 1.0)
    return abs(point - start - along * (end - start))

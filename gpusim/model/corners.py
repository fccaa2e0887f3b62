"""Which of an outline's points are corners, when their coordinates have been rounded.

Also whether its edges cross.

A point x + iy is a complex number.
"""

import cmath
import itertools
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

ROUNDING = 4e-15  # of a coordinate: what a sine and a product may leave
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


def without_noise_edges(corners: NDArray[np.float64]) -> NDArray[np.float64]:
    """An edge that only rounding has made would have a normal in any direction."""
    noise = np.minimum(ROUNDING * np.abs(corners).max(axis=0), 1e-6 * np.ptp(corners, axis=0))
    repeats_first = (np.abs(corners - corners[0]) <= noise).all(axis=1)
    repeats_previous = (np.abs(np.diff(corners, axis=0)) <= noise).all(axis=1)
    return corners[np.append(True, ~(repeats_first[1:] | repeats_previous))]

"""Which of an outline's points are corners, when their coordinates have been rounded.

Also whether its edges cross.

A point x + iy is a complex number.
"""

import itertools

import numpy as np

LARGEST_CHANGE = 1e-3  # of the body's thickness, however far from the origin it lies
TOUCHING = 1e-12  # of the outline's length

Edge = tuple[complex, complex]


def without_rounding(points: list[complex], rounding: float) -> list[complex]:
    """Without the points that repeat a corner or lie on an edge, to within `rounding`.

    That is a share of the largest coordinate. With 0, all points are kept.
    """
    if not rounding or len(set(points)) == 1:
        return points
    error = rounding * max(max(abs(point.real), abs(point.imag)) for point in points)
    start, end = max(itertools.combinations(points, 2), key=lambda ends: abs(ends[1] - ends[0]))
    length = abs(end - start)
    offsets = [((point - start) / (end - start)).imag * length for point in points]
    thickness = max(offsets) - min(offsets)
    if thickness <= min(error, LARGEST_CHANGE * length):
        return [start, end]
    tolerance = min(error, LARGEST_CHANGE * thickness)
    return _without_edge_points(_without_repeats(points, tolerance), tolerance)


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


def _without_repeats(points: list[complex], tolerance: float) -> list[complex]:
    kept = points[:1]
    for point in points[1:]:
        if abs(point - kept[-1]) > tolerance:
            kept.append(point)
    while abs(kept[-1] - kept[0]) <= tolerance:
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

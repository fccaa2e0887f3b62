"""Starting sites for the disks: a staggered lattice that fills the box round the body."""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from gpusim.model.geometry import Polygon
from gpusim.model.point import Point

MARGIN = 1e-4  # relative; keeps rounding from closing a gap
BOX_MARGIN = 1e-7  # of the box: the same for the gap to a body that is tiny beside it
SHRINKING = 0.98  # of the spacing, from one try to the next


def lattice_sites(point: Point) -> NDArray[np.float64] | None:
    """At least `point.disks` positions relative to the body, or None if so many do not fit.

    The array is over (site, axis) [length]. Random moves later erase the lattice.
    """
    return _sites(point.disks, point.box, point.radius, point.polygon.hull)


@lru_cache(maxsize=8)
def _sites(disks: int, box: float, radius: float, polygon: Polygon) -> NDArray[np.float64] | None:
    """The sites outside a convex polygon, of the widest lattice that has enough of them."""
    shortest = 2 * radius * (1 + MARGIN)
    # Start from the spacing of a hexagonal lattice with just enough sites in the free area.
    spacing = math.sqrt(2 * (box**2 - polygon.area) / (math.sqrt(3) * disks))
    while True:
        spacing = max(spacing, shortest)
        sites = _outside(_staggered(box, spacing), polygon, box)
        if len(sites) >= disks:
            return sites
        if spacing == shortest:
            return None
        spacing *= SHRINKING


def _staggered(box: float, spacing: float) -> NDArray[np.float64]:
    """The fullest periodic lattice of shifted rows with no two sites closer than `spacing`."""
    most = max(int(box / spacing), 1)
    shapes = [(most, most)]  # columns and rows
    for columns in range(max(most // 2, 1), most + 1):
        # A site must clear those of the next row, and the one straight above it two rows on.
        row_gap = math.sqrt(max(spacing**2 - (box / columns / 2) ** 2, spacing**2 / 4))
        shapes.append((columns, 2 * int(box / row_gap / 2)))  # even, to be periodic
    columns, rows = max(shapes, key=math.prod)
    column, row = np.meshgrid(np.arange(columns), np.arange(rows))
    x = (column + 0.25 + 0.5 * (row % 2)) / columns
    y = (row + 0.5) / rows
    return (np.column_stack([x.ravel(), y.ravel()]) - 0.5) * box


def _outside(sites: NDArray[np.float64], polygon: Polygon, box: float) -> NDArray[np.float64]:
    """Those sites that are clear of a convex polygon."""
    margin = MARGIN * max(polygon.half_extent) + BOX_MARGIN * box
    # Most lie outside its bounding box. The rest must lie beyond the line of some edge.
    clear = np.asarray((np.abs(sites) > np.add(polygon.half_extent, margin)).any(axis=1))
    offsets = (polygon.normals * polygon.corners).sum(axis=1)
    clear[~clear] = (sites[~clear] @ polygon.normals.T > offsets + margin).any(axis=1)
    return sites[clear]

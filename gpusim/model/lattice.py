"""Starting sites for the disks: a staggered lattice that fills the box round the body."""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from gpusim.model.geometry import Polygon
from gpusim.model.point import Point

MARGIN = 1e-4  # relative; keeps rounding from closing a gap


def lattice_sites(point: Point) -> NDArray[np.float64] | None:
    """At least `point.disks` positions relative to the body, or None if so many do not fit."""
    return _sites(point.disks, point.box, point.radius, point.polygon.hull)


@lru_cache(maxsize=8)
def _sites(disks: int, box: float, radius: float, polygon: Polygon) -> NDArray[np.float64] | None:
    shortest = 2 * radius * (1 + MARGIN)
    spacing = math.sqrt(2 * (box**2 - polygon.area) / (math.sqrt(3) * disks))
    while True:
        spacing = max(spacing, shortest)
        sites = _outside(_staggered(box, spacing), polygon, box)
        if len(sites) >= disks:
            return sites
        if spacing == shortest:
            return None
        spacing *= 0.98


def _staggered(box: float, spacing: float) -> NDArray[np.float64]:
    """The fullest periodic lattice of shifted rows with no two sites closer than `spacing`."""
    most = max(int(box / spacing), 1)
    shapes = [(most, most)]
    for columns in range(max(most // 2, 1), most + 1):
        row_gap = math.sqrt(max(spacing**2 - (box / columns / 2) ** 2, spacing**2 / 4))
        shapes.append((columns, 2 * int(box / row_gap / 2)))
    columns, rows = max(shapes, key=math.prod)
    column, row = np.meshgrid(np.arange(columns), np.arange(rows))
    x = (column + 0.25 + 0.5 * (row % 2)) / columns
    y = (row + 0.5) / rows
    return (np.column_stack([x.ravel(), y.ravel()]) - 0.5) * box


def _outside(sites: NDArray[np.float64], polygon: Polygon, box: float) -> NDArray[np.float64]:
    margin = MARGIN * max(polygon.half_extent) + 1e-7 * box
    clear = np.asarray((np.abs(sites) > np.add(polygon.half_extent, margin)).any(axis=1))
    offsets = (polygon.normals * polygon.corners).sum(axis=1)
    clear[~clear] = (sites[~clear] @ polygon.normals.T > offsets + margin).any(axis=1)
    return sites[clear]

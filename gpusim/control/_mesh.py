"""The nodes of a table.

Speeds are in a disk's thermal speed, and lengths in the distance over which it forgets its
velocity, sqrt(m kT) / gamma_th. In those units a table depends on the outline and the
restitution alone. The paper's triangle has about 70 x 84 nodes in position and 19 x 19 in velocity.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray

from gpusim.model import Point, Polygon

Floats = NDArray[np.float64]

FINEST_CELL = 0.07
MOST_FINE_CELLS = 22  # on either side of the centre
FINE_MARGIN = 0.5  # around the body
FAR_MARGIN = 2.5
GROWTH_CELLS = 2.0
REACH = 7.0  # beyond the body, and so many half sizes more:
REACH_IN_SIZES = 1.5
SHAPE_STEP = 0.05  # outlines that agree to this share a table


@dataclass(frozen=True)
class Axis:
    """Equal cells out to `fine`, and then each longer than the last by 1 / GROWTH_CELLS of one."""

    fine: float
    cell: float
    far: float
    reach: float

    @cached_property
    def nodes(self) -> Floats:
        """To just past the reach. None lies at 0, where a rod's two faces would share it."""
        numbers = np.arange(1000) + 0.5
        grown = np.maximum(numbers - self.fine / self.cell, 0)
        half = self.cell * (numbers + grown**2 / (2 * GROWTH_CELLS))
        half = half[: np.searchsorted(half, self.reach) + 1]
        return np.concatenate([-half[::-1], half])

    def ruler(self, marks: int) -> Floats:
        """The node number in the middle of each of so many equal parts of the reach."""
        places = self.reach * ((2 * np.arange(marks) + 1) / marks - 1)
        return np.interp(places, self.nodes, np.arange(len(self.nodes)))


@dataclass(frozen=True)
class Mesh:
    """Equal for grid points that share a table."""

    polygon: Polygon
    rebound: float = 2.0  # 1 + r

    @cached_property
    def axes(self) -> tuple[Axis, Axis]:
        size = max(self.polygon.half_extent)

        def axis(half: float) -> Axis:
            fine = half + FINE_MARGIN
            cell = max(FINEST_CELL, fine / MOST_FINE_CELLS)
            return Axis(fine, cell, half + FAR_MARGIN, half + REACH + REACH_IN_SIZES * size)

        return axis(self.polygon.half_extent[0]), axis(self.polygon.half_extent[1])


def memory_length(point: Point) -> float:
    return point.disk_mass * point.disk_speed / point.gamma_th


@lru_cache(maxsize=4096)
def mesh_of(point: Point) -> Mesh:
    """The mesh for the body's outline, stretched a little so that similar shapes share a table.

    Half the width and half the height are rounded to SHAPE_STEP memory lengths, or more coarsely
    for a large body. That is safe because any table leaves the drift unbiased.
    """
    corners = point.polygon.corners / memory_length(point)
    half = corners.max(axis=0)
    step = SHAPE_STEP * np.maximum(2 ** np.floor(np.log2(np.maximum(half, 1))), 1)
    rounded = np.maximum(np.rint(half / step), 1) * step
    stretch = np.divide(rounded, half, out=np.ones(2), where=half > 0)
    return Mesh(
        Polygon.from_vertices(np.round(corners * stretch, 9).tolist()),
        round(1 + point.restitution, 1),
    )

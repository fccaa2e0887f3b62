"""The places at which a table holds the expected impulse Q.

Speeds are in a disk's thermal speed, and lengths in the memory length sqrt(m kT) / gamma_th. In
those units a table depends on the outline, the motion and the restitution alone. The paper's
triangle has about 70 x 84 nodes in position, and 19 x 19 in velocity.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray

from gpusim.kernels.control.table import GROWTH_CELLS
from gpusim.model import Point, Polygon
from gpusim.model.geometry import Surface

Floats = NDArray[np.float64]

# Lengths are in memory lengths.
FINEST_CELL = 0.07
MOST_FINE_CELLS = 22  # on either side of the centre; a larger body gets longer cells
FINE_MARGIN = 0.5  # around the body, within which the cells are equal
CLOSE_MARGIN = 0.4  # a kick seldom changes a step's travel by more
FAR_MARGIN = 3.5  # at 2.5, treating a far disk as at rest leaves a third more variance
SHAPE_STEP = 0.05  # outlines that agree to this share a table
# The table reaches a + b size beyond the body, with the (a, b) that gives less. Kicks beyond that
# make about 1% of the body's noise.
SMALL_BODY_REACH, LARGE_BODY_REACH = (3, 5.5), (7, 1.5)
_ENOUGH_NODES = 1000  # to pass any reach


@dataclass(frozen=True)
class Axis:
    """The nodes along the body's x or y. Lengths are from its centre [memory lengths].

    Cells are equal out to `fine`. Beyond, each is longer than the last by 1 / GROWTH_CELLS of one.
    """

    fine: float
    cell: float  # the length of the equal cells
    far: float  # a disk beyond it forgets its velocity before it can hit
    reach: float  # a disk beyond it is left out

    @cached_property
    def nodes(self) -> Floats:
        """The nodes, to just past the reach. None is at 0, which a rod's two faces would share."""
        numbers = np.arange(_ENOUGH_NODES) + 0.5
        grown = np.maximum(numbers - self.fine / self.cell, 0)
        half = self.cell * (numbers + grown**2 / (2 * GROWTH_CELLS))
        half = half[: np.searchsorted(half, self.reach) + 1]
        return np.concatenate([-half[::-1], half])

    def middles(self, parts: int) -> Floats:
        """The middles of so many equal cells from -reach to reach."""
        return self.reach * ((2 * np.arange(parts) + 1) / parts - 1)

    def nearest_node(self, coordinate: Floats) -> Floats:
        """The index of the node nearest each coordinate, as the kernels find it.

        Between two nodes, the border is where the formula of `nodes` would put a half number.
        """
        beyond = np.maximum(np.abs(coordinate) - self.fine, 0) / self.cell
        grown = GROWTH_CELLS * (np.sqrt(1 + 2 * beyond / GROWTH_CELLS) - 1)
        number = np.copysign(
            np.minimum(np.abs(coordinate), self.fine) / self.cell + grown, coordinate
        )
        return np.clip(np.floor(len(self.nodes) / 2 + number), 0, len(self.nodes) - 1)


@dataclass(frozen=True)
class TableMesh:
    """The body that a table is for, and the nodes about it. Grid points may share one."""

    polygon: Polygon  # in memory lengths
    rebound: float = 2.0  # 1 + r
    turns: bool = False  # whether the body is a rotor, with its axle at the origin

    @cached_property
    def arm(self) -> float:
        """The unit of a rotor's lever."""
        return Surface.turning(self.polygon).arm

    @cached_property
    def axes(self) -> tuple[Axis, Axis]:
        """The nodes along the body's x, and along its y."""
        size = max(self.polygon.half_extent)
        reach = min(a + b * size for a, b in (SMALL_BODY_REACH, LARGE_BODY_REACH))

        def axis(half: float) -> Axis:
            fine = half + FINE_MARGIN
            cell = max(FINEST_CELL, fine / MOST_FINE_CELLS)
            return Axis(fine, cell, half + FAR_MARGIN, half + reach)

        return axis(self.polygon.half_extent[0]), axis(self.polygon.half_extent[1])

    @property
    def reach_in_box(self) -> tuple[float, float]:
        """The table's reach along the box's x and y. A rotor's is the lesser of its two."""
        x, y = (axis.reach for axis in self.axes)
        return (min(x, y),) * 2 if self.turns else (x, y)


def memory_length(point: Point) -> float:
    """sqrt(m kT) / gamma_th, over which a disk forgets its velocity [length]."""
    return point.disk_mass * point.disk_speed / point.gamma_th


@lru_cache(maxsize=4096)
def mesh_of(point: Point) -> TableMesh:
    """The mesh for the body's outline, stretched a little so that similar shapes share a table.

    Half the width and half the height are rounded to SHAPE_STEP memory lengths, or more coarsely
    for a large body. That is safe because any table leaves the drift unbiased.
    """
    corners = point.polygon.corners / memory_length(point)
    half = np.abs(corners).max(axis=0)
    step = SHAPE_STEP * np.maximum(2 ** np.floor(np.log2(np.maximum(half, 1))), 1)
    rounded = np.maximum(np.rint(half / step), 1) * step
    stretch = np.divide(rounded, half, out=np.ones(2), where=half > 0)
    polygon = Polygon.about(np.round(corners * stretch, 9).tolist(), centre=(0, 0))
    return TableMesh(polygon, round(1 + point.restitution, 1), point.body.turns)

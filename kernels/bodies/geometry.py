"""The terms in which every kind of body answers."""

from typing import Any, NamedTuple

import numpy as np
from numpy import float32, int32, uint32

from gpusim.kernels.jit import device
from gpusim.kernels.physics.motion import Disk, separation


class Records(NamedTuple):
    """The types of record in which a kind of body's kernels work."""

    point: np.dtype
    edge: np.dtype
    replica: np.dtype
    sample: np.dtype
    level: np.dtype


class Region(NamedTuple):
    """A rectangle at rest."""

    x: int32
    y: int32
    half_width: float32
    half_height: float32


class Bounds(NamedTuple):
    """A rectangle in straight flight. Like a disk's, its position is that at the step's start."""

    x: int32
    y: int32
    vx: float32
    vy: float32
    half_width: float32
    half_height: float32


class Contact(NamedTuple):
    time: float32  # within the step, or NEVER
    edge: uint32


class Line(NamedTuple):
    """In the body's own axes: the places r with normal . r = offset."""

    normal_x: float32
    normal_y: float32
    offset: float32


@device
def may_reach(disk: Disk, bounds: Bounds) -> Any:
    """Whether a disk's path in this step can touch the rectangle. It takes lanes too."""
    within_x = abs(separation(disk.x, bounds.x)) <= bounds.half_width + abs(disk.vx - bounds.vx)
    within_y = abs(separation(disk.y, bounds.y)) <= bounds.half_height + abs(disk.vy - bounds.vy)
    return within_x & within_y

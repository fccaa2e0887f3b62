"""Which reservoir a disk is in. The second one's disks are numbered after the first one's.

`reservoirs` is None in the paper's gas, and these functions then compile to constants.
"""

from typing import NamedTuple

from numpy import float32, uint32

from gpusim.kernels.jit import device
from gpusim.kernels.physics.collisions import Bounce
from gpusim.kernels.records import Array, Index, Record


class Reservoirs(NamedTuple):
    """The grid point's record and the body's edges, as they are in each of two reservoirs."""

    points: Array
    edges: Array


@device
def reservoir_count(point: Record, reservoirs: Reservoirs | None) -> uint32:
    """How many reservoirs a grid point has: 1 or 2."""
    if reservoirs is None:
        return uint32(1)
    return point.reservoirs


@device
def reservoir_of(reservoirs: Reservoirs | None, disk: uint32) -> uint32:
    """0 for a disk of the first reservoir, and 1 for a disk of the second."""
    if reservoirs is None:
        return uint32(0)
    return uint32(disk >= reservoirs.points[0].disks)


@device
def disks_in_first(point: Record, reservoirs: Reservoirs | None) -> uint32:
    """How many disks the first reservoir has."""
    if reservoirs is None:
        return point.disks
    return reservoirs.points[0].disks


@device
def disks_of(point: Record, reservoirs: Reservoirs | None, index: Index) -> tuple[uint32, uint32]:
    """The number of a reservoir's first disk, and the end of its numbers."""
    in_first = disks_in_first(point, reservoirs)
    return (uint32(0), in_first) if index == 0 else (in_first, point.disks)


@device
def diameter_of(widest: float32, reservoirs: Reservoirs | None, disk: uint32) -> float32:
    """A disk's diameter [length]. `widest` is the grid point's, which serves for a single gas."""
    if reservoirs is None:
        return widest
    return reservoirs.points[reservoir_of(reservoirs, disk)].diameter


@device
def can_meet(reservoirs: Reservoirs | None, first: uint32, second: uint32) -> bool:
    """Whether two disks can collide: they share a reservoir, and its disks have a size.

    Its caller has already left out a gas of point particles alone.
    """
    if reservoirs is None:
        return True
    index = reservoir_of(reservoirs, first)
    is_same = index == reservoir_of(reservoirs, second)
    return bool(is_same & (reservoirs.points[index].diameter > float32(0)))


@device
def bounce_of(reservoirs: Reservoirs | None, disk: uint32) -> Bounce:
    """How a disk rebounds from the others in its reservoir."""
    if reservoirs is None:
        return Bounce(float32(1), float32(0))
    own = reservoirs.points[reservoir_of(reservoirs, disk)]
    return Bounce(own.disk_bounce, own.elastic_approach)

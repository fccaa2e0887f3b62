"""Which reservoir a disk is in. The second one's disks are numbered after the first one's.

`reservoirs` is None in the paper's gas, and these functions then compile to constants.
"""

from typing import NamedTuple

from numpy import float32, uint32

from gpusim.kernels.jit import device
from gpusim.kernels.physics.collisions import Bounce
from gpusim.kernels.records import Array, Record


class Reservoirs(NamedTuple):
    """For each of two: the grid point's record and edges, as they are in that reservoir."""

    points: Array
    edges: Array


@device
def reservoir_count(point: Record, reservoirs: Reservoirs | None) -> uint32:
    if reservoirs is None:
        return uint32(1)
    return point.reservoirs


@device
def reservoir_of(reservoirs: Reservoirs | None, disk: uint32) -> uint32:
    if reservoirs is None:
        return uint32(0)
    return uint32(disk >= reservoirs.points[0].disks)


@device
def disks_in_first(point: Record, reservoirs: Reservoirs | None) -> uint32:
    if reservoirs is None:
        return point.disks
    return reservoirs.points[0].disks


@device
def diameter_of(widest: float32, reservoirs: Reservoirs | None, disk: uint32) -> float32:
    if reservoirs is None:
        return widest
    return reservoirs.points[reservoir_of(reservoirs, disk)].diameter


@device
def can_meet(reservoirs: Reservoirs | None, first: uint32, second: uint32) -> bool:
    """Given that the disks of some reservoir can."""
    if reservoirs is None:
        return True
    index = reservoir_of(reservoirs, first)
    is_same = index == reservoir_of(reservoirs, second)
    return bool(is_same & (reservoirs.points[index].diameter > float32(0)))


@device
def bounce_of(reservoirs: Reservoirs | None, disk: uint32) -> Bounce:
    if reservoirs is None:
        return Bounce(float32(1), float32(0))
    own = reservoirs.points[reservoir_of(reservoirs, disk)]
    return Bounce(own.disk_bounce, own.elastic_approach)

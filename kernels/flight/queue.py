"""The event queue: for each disk, a time before which it has no collision to take.

It is a tournament tree. Each node holds the earliest of its FAN children, which lie side by side,
so that a vector or half a warp compares them at once. Ties go to the first, however the times
arrived. Every disk has a leaf, so the tree cannot overflow, and a finished step leaves it empty.
"""

from typing import NamedTuple

from numpy import float32, int32, uint32

from gpusim.kernels.jit import device
from gpusim.kernels.records import Array

FAN = 16
UNKNOWN = int32(-1)  # as a partner


class Event(NamedTuple):
    time: float32
    partner: int32  # the other disk, or ~edge of the body


class EventQueue(NamedTuple):
    time: Array  # the top FAN nodes, the other inner ones, and then the leaves
    partner: Array  # for each disk, what it probably meets then


def node_count(disks: int) -> int:
    return FAN * ((disks - 1) // (FAN - 1) + 1)


@device
def first_leaf(disks: uint32) -> uint32:
    return uint32(uint32(disks - uint32(1)) // uint32(FAN - 1))


@device
def first_child(node: uint32) -> uint32:
    return uint32(uint32(node + uint32(1)) * uint32(FAN))


@device
def parent_of(node: uint32) -> uint32:
    """For a node that is not one of the top FAN."""
    return uint32(uint32(node // uint32(FAN)) - uint32(1))

"""Disks in order of their next possible collision: a binary heap.

A disk is in it at most once, so it cannot overflow. Ties go to the lower number, which makes the
order independent of how the disks arrived.
"""

from typing import NamedTuple

from numpy import float32, int32, uint32

from gpusim.kernels.jit import device
from gpusim.kernels.records import Array

ABSENT = int32(-1)


class Queue(NamedTuple):
    heap: Array  # disks
    place: Array  # for each disk, its index in `heap`, or ABSENT
    time: Array  # for each disk in the heap, a time before which it does not collide


@device
def hasten(queue: Queue, size: uint32, disk: uint32, time: float32) -> uint32:
    """Add a disk, or bring its time forward. Returns the new size."""
    place = uint32(queue.place[disk])
    if queue.place[disk] == ABSENT:
        place, size = size, uint32(size + uint32(1))
    queue.time[disk] = time
    while place > uint32(0):
        above = uint32(uint32(place - uint32(1)) >> uint32(1))
        parent = uint32(queue.heap[above])
        if not _precedes(queue, disk, parent):
            break
        _put(queue, place, parent)
        place = above
    _put(queue, place, disk)
    return size


@device
def postpone_first(queue: Queue, size: uint32, time: float32) -> uint32:
    """Give the first disk a later time, or drop it if that is past the step. Returns the size."""
    disk = uint32(queue.heap[0])
    queue.time[disk] = time
    if time >= float32(1):
        queue.place[disk] = ABSENT
        size = uint32(size - uint32(1))
        if size == uint32(0):
            return size
        disk = uint32(queue.heap[size])
    place, below = uint32(0), uint32(1)
    while below < size:
        sibling = uint32(below + uint32(1))
        if sibling < size and _precedes(
            queue, uint32(queue.heap[sibling]), uint32(queue.heap[below])
        ):
            below = sibling
        child = uint32(queue.heap[below])
        if not _precedes(queue, child, disk):
            break
        _put(queue, place, child)
        place, below = below, uint32(below + below + uint32(1))
    _put(queue, place, disk)
    return size


@device
def _precedes(queue: Queue, first: uint32, second: uint32) -> bool:
    earlier, later = queue.time[first], queue.time[second]
    return bool((earlier < later) | ((earlier == later) & (first < second)))


@device
def _put(queue: Queue, place: uint32, disk: uint32) -> None:
    queue.heap[place] = disk
    queue.place[disk] = place

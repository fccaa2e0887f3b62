"""Points, held as one array for each coordinate and moved as many at a time as the device likes."""

from typing import NamedTuple

from gpusim.kernels.jit import device
from gpusim.kernels.portable import Lanes, append, load, store
from gpusim.kernels.records import Array

Members = tuple[Lanes, Lanes, Lanes, Lanes, Lanes]


class Crowd(NamedTuple):
    x: Array
    y: Array
    vx: Array
    vy: Array
    label: Array  # points change places, and a repeated hit must know its point


@device
def load_members(crowd: Crowd, first: int) -> Members:
    x, y, vx, vy, label = crowd
    return load(x, first), load(y, first), load(vx, first), load(vy, first), load(label, first)


@device
def store_members(crowd: Crowd, first: int, members: Members) -> None:
    store(crowd.x, first, members[0])
    store(crowd.y, first, members[1])
    store(crowd.vx, first, members[2])
    store(crowd.vy, first, members[3])
    store(crowd.label, first, members[4])


@device
def append_members(crowd: Crowd, length: int, members: Members, keep: Lanes) -> int:
    append(crowd.x, length, members[0], keep)
    append(crowd.y, length, members[1], keep)
    append(crowd.vx, length, members[2], keep)
    append(crowd.vy, length, members[3], keep)
    return append(crowd.label, length, members[4], keep)

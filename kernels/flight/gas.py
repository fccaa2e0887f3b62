"""One replica's disks, held as one array for each coordinate."""

from typing import NamedTuple

from numpy import uint32

from gpusim.kernels.jit import device
from gpusim.kernels.physics.collisions import DiskState
from gpusim.kernels.records import Array, Record


class Gas(NamedTuple):
    x: Array
    y: Array
    vx: Array
    vy: Array


@device
def get_disk(gas: Gas, disk: uint32) -> DiskState:
    return gas.x[disk], gas.y[disk], gas.vx[disk], gas.vy[disk]


@device
def set_disk(gas: Gas, disk: uint32, state: DiskState) -> None:
    gas.x[disk], gas.y[disk], gas.vx[disk], gas.vy[disk] = state


@device
def read_record(disk: Record) -> DiskState:
    return disk.x, disk.y, disk.vx, disk.vy


@device
def write_record(disk: Record, state: DiskState) -> None:
    disk.x, disk.y, disk.vx, disk.vy = state

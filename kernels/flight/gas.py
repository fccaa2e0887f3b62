"""One replica's disks, held as one array for each coordinate."""

from typing import NamedTuple, Protocol

from gpusim.kernels.jit import device
from gpusim.kernels.physics.motion import Disk
from gpusim.kernels.records import Array, Index, Record


class Columns(Protocol):
    @property
    def x(self) -> Array: ...
    @property
    def y(self) -> Array: ...
    @property
    def vx(self) -> Array: ...
    @property
    def vy(self) -> Array: ...


class Gas(NamedTuple):
    x: Array
    y: Array
    vx: Array
    vy: Array


@device
def get_disk(gas: Columns, disk: Index) -> Disk:
    return Disk(gas.x[disk], gas.y[disk], gas.vx[disk], gas.vy[disk])


@device
def set_disk(gas: Columns, disk: Index, state: Disk) -> None:
    gas.x[disk], gas.y[disk], gas.vx[disk], gas.vy[disk] = state


@device
def read_record(disk: Record) -> Disk:
    return Disk(disk.x, disk.y, disk.vx, disk.vy)


@device
def write_record(disk: Record, state: Disk) -> None:
    disk.x, disk.y, disk.vx, disk.vy = state

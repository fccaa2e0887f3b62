"""One replica's disks, held as one array for each coordinate, or as one array of DISK records.

A CPU's vectors need the first. From a GPU's shared memory, one access brings a whole record.
"""

from typing import Any, NamedTuple

from numba import types
from numba.extending import overload

from gpusim.kernels.jit import BY_TYPE, device
from gpusim.kernels.physics.motion import Disk
from gpusim.kernels.records import Array, Index, Record


class Gas(NamedTuple):
    """A replica's disks, with an array for each coordinate."""

    x: Array
    y: Array
    vx: Array
    vy: Array


AnyGas = Gas | Array


def get_disk(gas: Any, disk: Index) -> Disk:
    """Read one disk, from either layout."""
    return Disk(gas.x[disk], gas.y[disk], gas.vx[disk], gas.vy[disk])


def set_disk(gas: Any, disk: Index, state: Disk) -> None:
    """Write one disk, to either layout."""
    gas.x[disk], gas.y[disk], gas.vx[disk], gas.vy[disk] = state


@overload(get_disk, **BY_TYPE)
def _get_disk(gas: Any, disk: Any) -> Any:
    return (lambda gas, disk: read_record(gas[disk])) if isinstance(gas, types.Array) else get_disk


@overload(set_disk, **BY_TYPE)
def _set_disk(gas: Any, disk: Any, state: Any) -> Any:
    if isinstance(gas, types.Array):
        return lambda gas, disk, state: write_record(gas[disk], state)
    return set_disk


@device
def read_record(disk: Record) -> Disk:
    return Disk(disk.x, disk.y, disk.vx, disk.vy)


@device
def write_record(disk: Record, state: Disk) -> None:
    disk.x, disk.y, disk.vx, disk.vy = state

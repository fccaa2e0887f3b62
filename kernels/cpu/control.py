"""The control variate's share of a step, for disks that are all stepped."""

from numpy import int32, intp, uint32

from gpusim.kernels.arguments import System
from gpusim.kernels.control.sums import add_kick
from gpusim.kernels.control.table import Control, in_reach
from gpusim.kernels.cpu.lanes import WIDTH, append, converted, counting_from, load
from gpusim.kernels.flight.gas import Gas, get_disk
from gpusim.kernels.jit import device
from gpusim.kernels.records import Array, Record


@device
def add_innovations(
    system: System,
    control: Control | None,
    replica: Record,
    gas: Gas,
    normals: tuple[Array, Array],
    chosen: Array,
) -> None:
    """For the kicks with these normals along x and y, before they are given.

    `chosen` is working space.
    """
    if control is None:
        return
    body_x, disks, count = int32(replica.position), intp(system.point.disks), 0
    for start in range(0, disks, WIDTH):
        disk = counting_from(start)
        places = converted(load(gas.x, start) - body_x), converted(load(gas.y, start))
        count = append(chosen, count, disk, in_reach(control.layout, places) & (disk < disks))
    for index in range(count):
        near = uint32(chosen[index])
        add_kick(
            system, control, replica, get_disk(gas, near), (normals[0][near], normals[1][near])
        )

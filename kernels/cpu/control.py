"""The control variate's share of a step, for disks that are all stepped."""

from typing import Any

from numpy import float32, intp, uint32

from gpusim.kernels import bodies
from gpusim.kernels.arguments import System, in_reservoir
from gpusim.kernels.control.table import Control, in_reach
from gpusim.kernels.cpu.backlog import count_kick
from gpusim.kernels.cpu.lanes import WIDTH, append, converted, counting_from, first_true, load
from gpusim.kernels.flight.gas import Gas, get_disk
from gpusim.kernels.jit import device
from gpusim.kernels.records import Array, Record
from gpusim.kernels.reservoirs import Reservoirs, disks_in_first, reservoir_count


@device
def add_innovations(
    system: System,
    control: Control | None,
    replica: Record,
    gas: Gas,
    noise: tuple[Array, Array],
    chosen: Array,
    backlog: Array,
) -> None:
    """For the kicks with this noise along x and y, before they are given.

    `chosen` is working space.
    """
    if control is None:
        return
    for index in range(reservoir_count(system.point, system.reservoirs)):
        own, first = in_reservoir(system, index), disks_in_first(system.point, system.reservoirs)
        count = _list_in_reach(own, replica, gas, index * int(first), chosen)
        scale = _to_normals(own.point, system.reservoirs)
        for place in range(count):
            disk = uint32(chosen[place])
            normals = scale * noise[0][disk], scale * noise[1][disk]
            count_kick(own, replica, get_disk(gas, disk), normals, backlog)


@device
def _list_in_reach(own: Any, replica: Record, gas: Gas, first: int, chosen: Array) -> int:
    """Of one reservoir's disks, which are numbered from `first`."""
    body, end, count = bodies.frame_in_flight(own, replica), first + intp(own.point.disks), 0
    for start in range(first - first % WIDTH, end, WIDTH):
        disk = counting_from(start)
        apart = converted(load(gas.x, start) - body.x), converted(load(gas.y, start) - body.y)
        is_near = in_reach(own.control.layout, apart)
        if first_true(is_near) < WIDTH:  # much the same from step to step, and so well predicted
            count = append(chosen, count, disk, is_near & (disk >= first) & (disk < end))
    return count


@device
def _to_normals(own: Record, reservoirs: Reservoirs | None) -> float32:
    """The factor on the noise. With two reservoirs, `baths` has multiplied it by the kick."""
    if reservoirs is None:
        return float32(1)
    return float32(1) / own.kick

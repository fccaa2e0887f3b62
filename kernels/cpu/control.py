"""The control variate's share of a step, for disks that are all stepped."""

from numpy import int32, intp, uint32

from gpusim.kernels.control.sums import add_kick
from gpusim.kernels.control.table import Control, in_reach
from gpusim.kernels.cpu.lanes import WIDTH, append, converted, counting_from, load
from gpusim.kernels.cpu.streaming import Noise
from gpusim.kernels.flight.gas import Gas, get_disk
from gpusim.kernels.jit import device
from gpusim.kernels.records import Array, Record


@device
def add_surprises(
    point: Record,
    edges: Array,
    control: Control,
    body: Record,
    gas: Gas,
    noise: Noise,
    row: int,
    chosen: Array,
) -> None:
    """For the kicks in a row of the noise, before they are given. `chosen` is working space."""
    body_x, disks, count = int32(body.position), intp(point.disks), 0
    for start in range(0, disks, WIDTH):
        disk = counting_from(start)
        places = converted(load(gas.x, start) - body_x), converted(load(gas.y, start))
        count = append(chosen, count, disk, in_reach(control.layout, places) & (disk < disks))
    for index in range(count):
        near = uint32(chosen[index])
        add_kick(
            point,
            edges,
            control,
            body,
            get_disk(gas, near),
            (noise.x[row, near], noise.y[row, near]),
        )

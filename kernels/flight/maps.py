"""A sample of the gas, for the maps of `fields`."""

from numpy import uint32

from gpusim.kernels import bodies, records
from gpusim.kernels.arguments import System, system_at
from gpusim.kernels.fields import Fields, add_disk, add_sample, direction_of
from gpusim.kernels.flight.gas import Gas, get_disk
from gpusim.kernels.jit import device
from gpusim.kernels.records import Record


@device
def map_disks(
    system: System, fields: Fields | None, replica: Record, gas: Gas, first: uint32, stride: uint32
) -> None:
    """Add one thread's disks to the maps: those from `first` on, `stride` apart.

    The sample that ends the burn-in does not count.
    """
    if fields is None:
        return
    if replica.step == system.point.burn_in_steps or replica.status != records.OK:
        return
    direction = direction_of(bodies.measured_velocity(system, replica))
    body, disk = bodies.frame_of(system, replica), first
    if first == 0:  # so that only one thread counts the sample
        add_sample(fields, replica, direction)
    while disk < system.point.disks:
        add_disk(
            fields, system_at(system, disk).point, replica, direction, body, get_disk(gas, disk)
        )
        disk = uint32(disk + stride)

"""One replica's particles, as the time loop holds them.

A *slot* is a place in their arrays, and a *group* has a particle in each lane. Each reservoir has a
stretch of slots for its awake particles, and then one for its sleepers. The sleepers are in order,
with the deepest level first, so those that wake together are the last.
"""

from typing import Any, NamedTuple

from numpy import int32, uint32

from gpusim.kernels import lanes
from gpusim.kernels.arguments import System, in_reservoir
from gpusim.kernels.flight.gas import get_disk, read_record, set_disk, write_record
from gpusim.kernels.jit import device
from gpusim.kernels.lanes import Particles
from gpusim.kernels.records import Array, Index
from gpusim.kernels.reservoirs import Reservoirs, disks_in_first, reservoir_count
from gpusim.kernels.sleep.levels import LEVELS
from gpusim.kernels.sleep.noise import Normals


class Levels(NamedTuple):
    records: Array
    propagators: Array


class Workspace(NamedTuple):
    particles: Particles
    awake_counts: Array  # for each reservoir. Each thread has its own copy.
    kicks: Normals
    spreads: Normals
    backlog: Any  # of the control variate
    spare_sample: Array  # just one, for each thread but the first to write to


def slots_for(count: int, width: int) -> int:
    """Each of the four stretches has room for its whole reservoir, and for one more group."""
    return 2 * count + 4 * width


@device
def first_awake(system: System, reservoir: Index) -> uint32:
    first_count = disks_in_first(system.point, system.reservoirs)
    return uint32(reservoir * uint32(2 * (first_count + lanes.width())))


@device
def first_asleep(system: System, reservoir: Index) -> uint32:
    count = _count_in(system, reservoir)
    return uint32(first_awake(system, reservoir) + count + lanes.width())


@device
def levels_in(reservoirs: Reservoirs | None, both: Levels, reservoir: Index) -> Levels:
    if reservoirs is None:
        return both
    first_record = uint32(reservoir * (reservoirs.points[0].deepest_level + uint32(2)))
    return Levels(both.records[first_record:], both.propagators[uint32(reservoir * LEVELS) :])


@device
def read_in(system: System, stored: Array, levels: Levels, work: Workspace) -> None:
    """Among the `stored` particles, each reservoir's awake ones follow its sleepers."""
    for reservoir in range(reservoir_count(system.point, system.reservoirs)):
        count = _count_in(system, reservoir)
        first = reservoir * disks_in_first(system.point, system.reservoirs)
        sleepers = int32(levels_in(system.reservoirs, levels, reservoir).records[0].first)
        work.awake_counts[reservoir] = awake = count - sleepers
        _read_part(stored, first, work.particles, first_asleep(system, reservoir), sleepers)
        _read_part(stored, first + sleepers, work.particles, first_awake(system, reservoir), awake)
    lanes.meet()


@device
def write_out(system: System, stored: Array, work: Workspace) -> None:
    lanes.meet()
    for reservoir in range(reservoir_count(system.point, system.reservoirs)):
        count = _count_in(system, reservoir)
        first = reservoir * disks_in_first(system.point, system.reservoirs)
        awake = work.awake_counts[reservoir]
        sleepers = count - awake
        _write_part(stored, first, work.particles, first_asleep(system, reservoir), sleepers)
        _write_part(stored, first + sleepers, work.particles, first_awake(system, reservoir), awake)


@device
def _count_in(system: System, reservoir: Index) -> uint32:
    return in_reservoir(system, reservoir).point.disks


@device
def _read_part(
    stored: Array, first: Index, particles: Particles, slot: Index, count: Index
) -> None:
    for index in lanes.own_share(0, count):
        record, at = stored[uint32(first + index)], uint32(slot + index)
        set_disk(particles.disks, at, read_record(record))
        particles.labels[at] = record.label


@device
def _write_part(
    stored: Array, first: Index, particles: Particles, slot: Index, count: Index
) -> None:
    for index in lanes.own_share(0, count):
        record, at = stored[uint32(first + index)], uint32(slot + index)
        write_record(record, get_disk(particles.disks, at))
        record.label = particles.labels[at]

"""One replica's particles and random numbers, as the time loop holds them.

A *slot* is a place in the particles' arrays, and a *group* has a particle in each lane. Each
reservoir has a stretch of slots for its awake particles, and then one for its sleepers. The
sleepers are in order, with the deepest level first, so those that wake together are the last.
`read_in` makes this layout from the stored one at the start of a call, and `write_out` undoes it.

Pairs of normals are numbered in the order of their use, so that many can be made at once. A replica
has two such sequences. One gives every kick, of a step or of a whole sleep, and `replica.draws`
counts its pairs. The other spreads the sleepers' places, and has `spread_draws`.
"""

from typing import Any, NamedTuple

import numpy as np
from numba.extending import overload
from numpy import int32, int64, uint32

from gpusim.kernels import lanes
from gpusim.kernels.arguments import System, in_reservoir
from gpusim.kernels.flight.gas import get_disk, read_record, set_disk, write_record
from gpusim.kernels.jit import BY_TYPE, CALLED, device
from gpusim.kernels.lanes import Lanes, Particles
from gpusim.kernels.physics import random
from gpusim.kernels.physics.motion import Pair
from gpusim.kernels.portable import seldom, vectorise_widely
from gpusim.kernels.records import Array, Index
from gpusim.kernels.reservoirs import Reservoirs, disks_in_first, reservoir_count
from gpusim.kernels.sleep.propagator import LEVELS

# The number of a buffer's first pair within its sequence, and how many of its pairs are used.
CURSOR = np.dtype([("first", np.int64), ("used", np.int32)], align=True)


class Normals(NamedTuple):
    """A buffer of pairs from one sequence of normals. Its length changes no result.

    Spare lanes read beyond the ends of `x` and `y`, so there must be room for one more group.
    """

    x: Array
    y: Array
    cursor: Array  # just one. Each thread has its own copy.


class Levels(NamedTuple):
    """The levels of sleep, for one reservoir or for both in turn."""

    records: Array  # the replica's, of the type `propagator.LEVEL`
    propagators: Array  # the grid point's, of the type `propagator.PROPAGATOR`


class SleepWorkspace(NamedTuple):
    """The arrays in which one replica works during a call."""

    particles: Particles
    awake_counts: Array  # for each reservoir. Each thread has its own copy.
    kicks: Normals
    spreads: Normals
    backlog: Any  # of the control variate
    spare_sample: Array  # just one, for each thread but the first to write to


@device
def start_at(normals: Normals, number: int64) -> None:
    """Mark the buffer as used up, so that the next pair taken is the one with this number."""
    cursor = normals.cursor[0]
    cursor.first, cursor.used = number - len(normals.x), len(normals.x)


@device
def next_number(normals: Normals) -> int64:
    """The number of the next pair that will be taken."""
    return normals.cursor[0].first + normals.cursor[0].used


@device
def take_pairs(
    normals: Normals, stream: random.Stream, purpose: int, count: int32
) -> tuple[Lanes, Lanes]:
    """The sequence's next `count` pairs of normals, one in each of the first `count` lanes."""
    cursor = normals.cursor[0]
    if seldom(bool(int32(cursor.used + count) > int32(len(normals.x)))):
        refill(normals, stream, purpose)
    index = uint32(cursor.used)
    cursor.used += count
    return lanes.load(normals.x, index), lanes.load(normals.y, index)


def normal_pair(radial: uint32, angular: uint32) -> Pair:
    """Two standard normals from two random words. A GPU uses the code of `cuda.thermostat`."""
    raise NotImplementedError


@overload(normal_pair, target="cpu", **BY_TYPE)
def _normal_pair_on_cpu(*arguments: Any) -> Any:
    return lambda radial, angular: random.normal_pair(radial, angular)


def refill(normals: Normals, stream: random.Stream, purpose: int) -> None:
    """Fill the buffer from the next unused pair on. Each call of Philox gives two pairs."""
    x, y, cursor = normals.x, normals.y, normals.cursor[0]
    first_call, cursor.used = divmod(next_number(normals), 2)
    cursor.first = 2 * first_call
    lanes.meet()
    for call in lanes.own_share(0, len(x) // 2):
        words = random.random_words(stream, purpose, first_call + call, uint32(0))
        x[2 * call], y[2 * call] = normal_pair(words[0], words[1])
        x[2 * call + 1], y[2 * call + 1] = normal_pair(words[2], words[3])
        vectorise_widely()
    lanes.meet()


# A CPU calls one copy of it, which keeps its many constants out of the time loop's registers.
overload(refill, target="cpu", strict=False, jit_options=CALLED)(lambda *arguments: refill)


def slots_for(count: int, width: int) -> int:
    """How many slots so many particles need, with `width` lanes.

    Each of the four stretches has room for its whole reservoir, and for one more group.
    """
    return 2 * count + 4 * width


@device
def first_awake(system: System, reservoir: Index) -> uint32:
    """The first slot of a reservoir's awake particles."""
    first_count = disks_in_first(system.point, system.reservoirs)
    return uint32(reservoir * uint32(2 * (first_count + lanes.width())))


@device
def first_asleep(system: System, reservoir: Index) -> uint32:
    """The first slot of a reservoir's sleepers."""
    count = _count_in(system, reservoir)
    return uint32(first_awake(system, reservoir) + count + lanes.width())


@device
def levels_in(reservoirs: Reservoirs | None, both: Levels, reservoir: Index) -> Levels:
    """One reservoir's levels. Its records run from level 0 to one beyond its deepest."""
    if reservoirs is None:
        return both
    first_record = uint32(reservoir * (reservoirs.points[0].deepest_level + uint32(2)))
    return Levels(both.records[first_record:], both.propagators[uint32(reservoir * LEVELS) :])


@device
def read_in(system: System, stored: Array, levels: Levels, work: SleepWorkspace) -> None:
    """Copy the `stored` particles to their slots.

    Among the stored ones, each reservoir's awake particles follow its sleepers.
    """
    for reservoir in range(reservoir_count(system.point, system.reservoirs)):
        count = _count_in(system, reservoir)
        first = reservoir * disks_in_first(system.point, system.reservoirs)
        sleepers = int32(levels_in(system.reservoirs, levels, reservoir).records[0].first)
        work.awake_counts[reservoir] = awake = count - sleepers
        _read_part(stored, first, work.particles, first_asleep(system, reservoir), sleepers)
        _read_part(stored, first + sleepers, work.particles, first_awake(system, reservoir), awake)
    lanes.meet()


@device
def write_out(system: System, stored: Array, work: SleepWorkspace) -> None:
    """Copy the particles from their slots back to the `stored` ones, as `read_in` found them."""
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

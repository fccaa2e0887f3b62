"""The thermostat's kicks and the swimmers' turns, for a GPU's hard disks.

In each step, v -> retention * v + kick * (two standard normals) + swim_push * (the heading's
direction). The normals come from the same random words as the CPU's, but through the hardware's
logarithm, sine and cosine, so they agree to about six digits.

Philox, the random generator, gives four words at a call, and a disk needs two. So one call serves a
*couple*: the disks numbered 2n and 2n + 1.

The kernel with windows computes many kicks twice, and both must round alike. A compiler may or may
not fuse a product with a sum, so no product here is followed by a plain sum.
"""

import math
from typing import NamedTuple

from numpy import float32, int32, int64, uint32

from gpusim.kernels.cuda.constants import ONE, TWO
from gpusim.kernels.cuda.toolkit import cuda, libdevice, shared_array
from gpusim.kernels.jit import device
from gpusim.kernels.physics import random
from gpusim.kernels.physics.motion import Disk, Pair, diffused, propulsion, thermostat, tumbled
from gpusim.kernels.portable import multiply_add
from gpusim.kernels.records import Array, Record
from gpusim.kernels.reservoirs import Reservoirs, reservoir_of

KEY_WORDS = 2 * random.ROUNDS  # two for each round of Philox
PER_WORD = float32(2.0**-32)  # turns a random word into a fraction
RADIANS = float32(math.tau / 2**32)  # in a unit of angle
ROOT_TWO_LOG_TWO = float32(math.sqrt(2 * math.log(2)))  # sqrt(-2 ln u) is this * sqrt(-log2 u)


class PhiloxStream(NamedTuple):
    """What sets a replica's random numbers apart: its grid point's key, and its own number."""

    keys: Array  # of Philox's rounds. Reading them from shared memory is quicker than making them.
    replica: uint32


class Bath(NamedTuple):
    """The thermostat and propulsion of one reservoir. `records.POINT` has the same fields."""

    retention: float32
    kick: float32
    swim_push: float32
    turn_spread: float32
    tumble_chance: int32


@device
def shared_stream(point: Record, replica: Record) -> PhiloxStream:
    """A replica's stream, with its keys in shared memory. It is ready after the next barrier."""
    keys, round = shared_array(KEY_WORDS, uint32), uint32(cuda.threadIdx.x)
    if round < random.ROUNDS:
        keys[TWO * round], keys[TWO * round + ONE] = random.round_key(
            point.key_low, point.key_high, int64(round)
        )
    return PhiloxStream(keys, replica.number)


@device
def bath_of(point: Record, reservoirs: Reservoirs | None, disk: uint32) -> Bath:
    """The bath of the reservoir that a disk is in."""
    if reservoirs is None:
        return Bath(point.retention, point.kick, float32(0), float32(0), int32(0))
    own = reservoirs.points[reservoir_of(reservoirs, disk)]
    return Bath(own.retention, own.kick, own.swim_push, own.turn_spread, own.tumble_chance)


@device
def has_swimmers(point: Record, reservoirs: Reservoirs | None) -> bool:
    """Whether the disks of any reservoir swim. In the paper's gas it compiles to a constant."""
    if reservoirs is None:
        return False
    return bool(point.swim_push != float32(0))


@device
def direction(angle: uint32) -> Pair:
    """Cosine and sine of an angle given in 2^-32 turns."""
    radians = float32(int32(angle)) * RADIANS  # within half a turn, where the hardware is best
    return libdevice.fast_cosf(radians), libdevice.fast_sinf(radians)


@device
def normal_pair(spread: float32, radial: uint32, angular: uint32) -> Pair:
    """Two independent normals by Box-Muller, with this standard deviation."""
    uniform = multiply_add(float32(radial), PER_WORD, PER_WORD)
    # Near 1, the hardware's logarithm may have either sign.
    root = float32(math.sqrt(abs(libdevice.fast_log2f(uniform))))
    length, (cos, sin) = (spread * ROOT_TWO_LOG_TWO) * root, direction(angular)
    return length * cos, length * sin


@device
def couple_words(stream: PhiloxStream, step: int64, disk: uint32) -> random.Words:
    """The random words for the kicks of a disk's couple: two for the even disk, then the odd."""
    return _random_words(stream, random.THERMOSTAT, step, uint32(disk >> ONE))


@device
def noise_of(spread: float32, stream: PhiloxStream, step: int64, disk: uint32) -> Pair:
    """The two normals of one disk's kick in a step, with the standard deviation `spread`."""
    words = couple_words(stream, step, disk)
    radial, angular = (words[2], words[3]) if disk & ONE else (words[0], words[1])
    return normal_pair(spread, radial, angular)


@device
def heated(bath: Bath, disk: Disk, change: Pair) -> Disk:
    """A disk after the thermostat: v -> retention * v + change [length/time]."""
    vx = thermostat(disk.vx, change[0], bath.retention, float32(1))
    vy = thermostat(disk.vy, change[1], bath.retention, float32(1))
    return Disk(disk.x, disk.y, vx, vy)


@device
def with_propulsion(bath: Bath, noise: Pair, heading: uint32) -> Pair:
    """A kick's noise plus a swimmer's push [length/time]. `fadd_rn` is a sum that is not fused."""
    push_x, push_y = propulsion(bath.swim_push, direction(heading))
    return libdevice.fadd_rn(noise[0], push_x), libdevice.fadd_rn(noise[1], push_y)


@device
def turn_four(
    point: Record,
    baths: tuple[Bath, Bath, Bath, Bath],
    headings: random.Words,
    stream: PhiloxStream,
    step: int64,
    first: uint32,
) -> random.Words:
    """The headings of the four disks from `first`, a step later. One Philox call serves all."""
    if point.turn_spread > float32(0):
        words = _random_words(stream, random.TURNING, step, uint32(first >> TWO))
        normals = normal_pair(float32(1), words[0], words[1])
        next_normals = normal_pair(float32(1), words[2], words[3])
        headings = (
            diffused(headings[0], baths[0].turn_spread, normals[0]),
            diffused(headings[1], baths[1].turn_spread, normals[1]),
            diffused(headings[2], baths[2].turn_spread, next_normals[0]),
            diffused(headings[3], baths[3].turn_spread, next_normals[1]),
        )
    if point.tumble_chance > int32(0):
        words = _random_words(stream, random.TUMBLING, step, uint32(first >> TWO))
        headings = (
            tumbled(headings[0], baths[0].tumble_chance, words[0]),
            tumbled(headings[1], baths[1].tumble_chance, words[1]),
            tumbled(headings[2], baths[2].tumble_chance, words[2]),
            tumbled(headings[3], baths[3].tumble_chance, words[3]),
        )
    return headings


@device
def baths_of_four(
    point: Record, reservoirs: Reservoirs | None, first: uint32
) -> tuple[Bath, Bath, Bath, Bath]:
    """The baths of the four disks from `first`, which may lie in two reservoirs."""
    return (
        bath_of(point, reservoirs, first),
        bath_of(point, reservoirs, uint32(first + ONE)),
        bath_of(point, reservoirs, uint32(first + TWO)),
        bath_of(point, reservoirs, uint32(first + uint32(3))),
    )


@device
def _random_words(stream: PhiloxStream, purpose: int, step: int64, index: uint32) -> random.Words:
    """The same words as `random.random_words` gives, from keys that are made already."""
    words = random.counter_of(stream.replica, purpose, step, index)
    for round in range(random.ROUNDS):
        words = random.philox_round(words, (stream.keys[2 * round], stream.keys[2 * round + 1]))
    return words

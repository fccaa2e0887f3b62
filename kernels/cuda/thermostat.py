"""A block's kicks. A thread takes a pair of disks at a time, since one Philox call serves two.

Headings stay in global memory, where each is only ever touched by one thread.
"""

from numpy import int64, uint32

from gpusim.kernels.cuda.toolkit import cuda
from gpusim.kernels.flight.gas import Gas
from gpusim.kernels.jit import device
from gpusim.kernels.physics import random
from gpusim.kernels.physics.motion import Disk, thermostat
from gpusim.kernels.physics.swimming import diffused, propulsion, tumbled
from gpusim.kernels.records import Array, Record
from gpusim.kernels.reservoirs import Reservoirs, reservoir_of

ONE = uint32(1)


@device
def heat(point: Record, gas: Gas, disk: uint32, radial: uint32, angular: uint32) -> Disk:
    normal_x, normal_y = random.normal_pair(radial, angular)
    gas.vx[disk] = vx = thermostat(gas.vx[disk], normal_x, point.retention, point.kick)
    gas.vy[disk] = vy = thermostat(gas.vy[disk], normal_y, point.retention, point.kick)
    return Disk(gas.x[disk], gas.y[disk], vx, vy)


@device
def kick(
    own: Record,
    reservoirs: Reservoirs | None,
    headings: Array,
    gas: Gas,
    disk: uint32,
    words: tuple[uint32, uint32],
) -> Disk:
    """`own` is the record of the disk's reservoir."""
    heated = heat(own, gas, disk, words[0], words[1])
    if reservoirs is None:
        return heated
    if own.swim_push == 0:
        return heated
    push_x, push_y = propulsion(own.swim_push, headings[cuda.blockIdx.x, disk])
    gas.vx[disk], gas.vy[disk] = vx, vy = heated.vx + push_x, heated.vy + push_y
    return Disk(heated.x, heated.y, vx, vy)


@device
def turn_pair(
    point: Record,
    reservoirs: Reservoirs | None,
    all_headings: Array,
    stream: random.Stream,
    step: int64,
    first: uint32,
) -> None:
    """One step's change in the headings of this disk and the next."""
    if reservoirs is None:
        return
    headings, second = all_headings[cuda.blockIdx.x], uint32(first + ONE)
    own = reservoirs.points[reservoir_of(reservoirs, first)]
    next_own = reservoirs.points[reservoir_of(reservoirs, second)]
    if point.turn_spread > 0:
        radial, angular = _words(stream, random.TURNING, step, first)
        normal, next_normal = random.normal_pair(radial, angular)
        headings[first] = diffused(headings[first], own.turn_spread, normal)
        if second < point.disks:
            headings[second] = diffused(headings[second], next_own.turn_spread, next_normal)
    if point.tumble_chance > 0:
        word, next_word = _words(stream, random.TUMBLING, step, first)
        headings[first] = tumbled(headings[first], own.tumble_chance, word)
        if second < point.disks:
            headings[second] = tumbled(headings[second], next_own.tumble_chance, next_word)


@device
def _words(
    stream: random.Stream, purpose: int, step: int64, first: uint32
) -> tuple[uint32, uint32]:
    """A heading needs one word, so one call serves four disks."""
    words = random.random_words(stream, purpose, step, uint32(first >> uint32(2)))
    return (words[2], words[3]) if first & uint32(2) else (words[0], words[1])

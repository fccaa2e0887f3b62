"""A block's kicks. A thread takes a pair of disks at a time, since one Philox call serves two.

Headings stay in global memory, where each is only ever touched by one thread.
"""

from numpy import int64, uint32

from gpusim.kernels.cuda.toolkit import cuda
from gpusim.kernels.flight.gas import AnyGas, get_disk, set_disk
from gpusim.kernels.jit import device
from gpusim.kernels.physics import random
from gpusim.kernels.physics.motion import Disk, thermostat
from gpusim.kernels.physics.swimming import diffused, propulsion, tumbled
from gpusim.kernels.records import Array, Record
from gpusim.kernels.reservoirs import Reservoirs, reservoir_of

ONE = uint32(1)


@device
def heated(point: Record, disk: Disk, words: tuple[uint32, uint32]) -> Disk:
    normal_x, normal_y = random.normal_pair(words[0], words[1])
    vx = thermostat(disk.vx, normal_x, point.retention, point.kick)
    vy = thermostat(disk.vy, normal_y, point.retention, point.kick)
    return Disk(disk.x, disk.y, vx, vy)


@device
def kick(
    own: Record,
    reservoirs: Reservoirs | None,
    headings: Array,
    gas: AnyGas,
    disk: uint32,
    words: tuple[uint32, uint32],
) -> Disk:
    """`own` is the record of the disk's reservoir."""
    kicked = heated(own, get_disk(gas, disk), words)
    if reservoirs is not None and own.swim_push != 0:
        push_x, push_y = propulsion(own.swim_push, headings[cuda.blockIdx.x, disk])
        kicked = Disk(kicked.x, kicked.y, kicked.vx + push_x, kicked.vy + push_y)
    set_disk(gas, disk, kicked)
    return kicked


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

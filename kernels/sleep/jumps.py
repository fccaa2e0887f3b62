"""The exact law of a free particle's position and velocity after a sleep."""

import math
from typing import NamedTuple

from numpy import float32, int32, uint32

from gpusim.kernels.control.moves import Jump
from gpusim.kernels.jit import device
from gpusim.kernels.physics.motion import Disk, Pair
from gpusim.kernels.portable import low_word_of, multiply_add, wrapped
from gpusim.kernels.records import Array, Record

NO_KICK = float32(1e-20)  # stands for 0 in a division


class Propagator(NamedTuple):
    """The fields of `levels.PROPAGATOR` that have these names."""

    retention: float32
    kick: float32
    coast: float32
    drag: float32
    spread: float32


@device
def propagator_for(propagators: Array, level: uint32, steps: int32) -> Propagator:
    """For at least one step, and at most 2^level. A shorter sleep is a sum of powers of two."""
    while not steps >> level:
        level = uint32(level - 1)
    whole, steps = _propagator_in(propagators[level]), int32(steps - (1 << level))
    while steps:
        level = uint32(level - 1)
        if steps >> level:
            whole = _followed_by(whole, _propagator_in(propagators[level]))
            steps = int32(steps - (1 << level))
    return whole


@device
def jump_of(sleepers: Disk, propagator: Propagator, kicks: Pair, spreads: Pair) -> Jump:
    """Given the normals a and b of `levels.PROPAGATOR`, along each axis."""
    retention, kick, coast, drag, spread = propagator
    return Jump(
        (coast * sleepers.vx, coast * sleepers.vy),
        (retention * sleepers.vx, retention * sleepers.vy),
        (
            multiply_add(drag, kicks[0], spread * spreads[0]),
            multiply_add(drag, kicks[1], spread * spreads[1]),
        ),
        (kick * kicks[0], kick * kicks[1]),
    )


@device
def after_jump(sleepers: Disk, propagator: Propagator, jump: Jump) -> Disk:
    """The means are made anew, so that they round alike whether the control variate reads them."""
    travel_x = multiply_add(propagator.coast, sleepers.vx, jump.shift[0])
    travel_y = multiply_add(propagator.coast, sleepers.vy, jump.shift[1])
    return Disk(
        wrapped(sleepers.x + low_word_of(travel_x)),  # it may go round the box
        wrapped(sleepers.y + low_word_of(travel_y)),
        multiply_add(propagator.retention, sleepers.vx, jump.kick[0]),
        multiply_add(propagator.retention, sleepers.vy, jump.kick[1]),
    )


@device
def _propagator_in(record: Record) -> Propagator:
    return Propagator(record.retention, record.kick, record.coast, record.drag, record.spread)


@device
def _followed_by(first: Propagator, second: Propagator) -> Propagator:
    """The two normals a are rotated into one that changes the velocity and one that does not."""
    # What the first one's has done by the end of the second sleep.
    to_velocity, to_position = second.retention * first.kick, first.drag + second.coast * first.kick
    kick = float32(math.sqrt(to_velocity * to_velocity + second.kick * second.kick))
    cos, sin = to_velocity / max(kick, NO_KICK), second.kick / max(kick, NO_KICK)
    unseen = sin * to_position - cos * second.drag
    square_spread = first.spread * first.spread + second.spread * second.spread + unseen * unseen
    return Propagator(
        first.retention * second.retention,
        kick,
        first.coast + second.coast * first.retention,
        cos * to_position + sin * second.drag,
        float32(math.sqrt(square_spread)),
    )

"""The exact law of a free particle's position and velocity after a sleep, in grid units.

Kicks and flights are linear and Gaussian, and so is any number of them. Along each axis, with two
independent standard normals a and b, a sleep makes the *jump*

    v' = retention v + kick a
    x' = x + coast v + drag a + spread b

Those five numbers are its *propagator*. The host tabulates them for 2^k steps, and a sleep of any
other length is composed from those.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy import float32, int32, uint32

from gpusim.kernels.control.table import Jump
from gpusim.kernels.jit import device
from gpusim.kernels.physics.motion import Disk, Pair
from gpusim.kernels.portable import low_word_of, multiply_add, wrapped
from gpusim.kernels.records import DISK, Array, Record

LEVELS = 21  # so the longest sleep is 2^20 steps


NO_KICK = float32(1e-20)  # stands for 0 in a division

# For each grid point and each level: what a whole sleep does.
PROPAGATOR = np.dtype(
    [
        ("retention", np.float32),  # these five are the propagator
        ("kick", np.float32),
        ("coast", np.float32),
        ("drag", np.float32),
        ("spread", np.float32),
        ("square_clearance", np.float32),  # needed between the coasting path and the body
        ("body_coast", np.float32),  # the body's expected range reaches body_coast v ahead,
        ("body_wander", np.float32),  # and this much more either way
        ("body_recoil", np.float32),  # a hit can carry it this far past that range unnoticed
    ],
    align=True,
)

# For each replica and each particle.
PARTICLE = np.dtype([*DISK.descr, ("label", np.int32)], align=True)

# For each replica and each level.
LEVEL = np.dtype(
    [
        ("first", np.int64),  # where its sleepers start; for level 0, where all of them end
        ("since", np.int64),  # the step at which they fell asleep
        ("range_low", np.int64),  # the body's expected range, for this level and all above
        ("range_high", np.int64),
    ],
    align=True,
)


class SleepPropagator(NamedTuple):
    """v' = retention v + kick a, and x' = x + coast v + drag a + spread b."""

    retention: float32  # [1]
    kick: float32  # [length/time]
    coast: float32  # [time]
    drag: float32  # [length]
    spread: float32  # [length]


@device
def propagator_for(propagators: Array, level: uint32, steps: int32) -> SleepPropagator:
    """The propagator for a sleep of 1 to 2^level steps, composed from the bits of that number."""
    while not steps >> level:  # down to the highest bit
        level = uint32(level - 1)
    whole = _propagator_in(propagators[level])
    steps = int32(steps - (1 << level))
    while steps:
        level = uint32(level - 1)
        if steps >> level:
            whole = _followed_by(whole, _propagator_in(propagators[level]))
            steps = int32(steps - (1 << level))
    return whole


@device
def jump_of(sleepers: Disk, propagator: SleepPropagator, kicks: Pair, spreads: Pair) -> Jump:
    """The means and the random parts of a jump, for the normals a (`kicks`) and b (`spreads`)."""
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
def after_jump(sleepers: Disk, propagator: SleepPropagator, jump: Jump) -> Disk:
    """The sleepers as they wake.

    The means are made anew, so that they round alike whether or not the control variate reads them.
    """
    travel_x = multiply_add(propagator.coast, sleepers.vx, jump.shift[0])
    travel_y = multiply_add(propagator.coast, sleepers.vy, jump.shift[1])
    return Disk(
        wrapped(sleepers.x + low_word_of(travel_x)),  # it may go round the box
        wrapped(sleepers.y + low_word_of(travel_y)),
        multiply_add(propagator.retention, sleepers.vx, jump.kick[0]),
        multiply_add(propagator.retention, sleepers.vy, jump.kick[1]),
    )


@device
def _propagator_in(record: Record) -> SleepPropagator:
    return SleepPropagator(record.retention, record.kick, record.coast, record.drag, record.spread)


@device
def _followed_by(first: SleepPropagator, second: SleepPropagator) -> SleepPropagator:
    """The propagator of one sleep and then another.

    Their two normals a are rotated into one that changes the velocity, and one that only adds to
    the spread.
    """
    # What the first sleep's a has done by the end of the second.
    to_velocity = second.retention * first.kick
    to_position = first.drag + second.coast * first.kick
    kick = float32(math.sqrt(to_velocity * to_velocity + second.kick * second.kick))
    cos, sin = to_velocity / max(kick, NO_KICK), second.kick / max(kick, NO_KICK)
    to_spread = sin * to_position - cos * second.drag
    square_spread = (
        first.spread * first.spread + second.spread * second.spread + to_spread * to_spread
    )
    return SleepPropagator(
        first.retention * second.retention,
        kick,
        first.coast + second.coast * first.retention,
        cos * to_position + sin * second.drag,
        float32(math.sqrt(square_spread)),
    )

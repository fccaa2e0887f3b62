"""A swimmer's heading, which is counted in 2^-32 turns.

In each step the thermostat's kick gains (1 - retention) swim_speed along the heading. Then the
heading diffuses, and may be drawn afresh. Hits never change it.
"""

from numpy import float32, int32, uint32

from gpusim.kernels.jit import device
from gpusim.kernels.physics.motion import Pair, moved

# Changes are worked out in 2^-24 turns, so that an int32 holds many whole turns.
COARSE_TURN, FINE_BITS = 2**24, uint32(8)
CERTAIN = 2**31 - 1  # as a chance of tumbling


@device
def propulsion(push: float32, direction: Pair) -> Pair:
    """What swimming adds to a disk's velocity in one step [length/time]."""
    return push * direction[0], push * direction[1]


@device
def diffused(heading: uint32, spread: float32, normal: float32) -> uint32:
    return _turned(heading, spread * normal)


@device
def tumbled(heading: uint32, chance: int32, word: uint32) -> uint32:
    """A word that falls below the chance is uniform there, and so gives the new heading too."""
    luck = int32(word >> uint32(1))
    share = float32(min(luck, chance)) / float32(max(chance, int32(1)))
    return _turned(heading, share * float32(COARSE_TURN)) if luck < chance else heading


@device
def _turned(heading: uint32, coarse_angle: float32) -> uint32:
    return uint32(heading + uint32(uint32(moved(int32(0), coarse_angle)) << FINE_BITS))

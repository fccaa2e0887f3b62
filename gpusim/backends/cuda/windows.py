"""How long a grid point's windows are on a GPU, and whether its gas suits the kernel that has them.

`kernels.cuda.window` explains the terms. All of this follows from the gas, and never from a timing.
"""

import math

import numpy as np

from gpusim.backends.schemes import HARD_DISKS
from gpusim.backends.schemes.bodies import kind_of_body
from gpusim.backends.schemes.scheme import grid_units
from gpusim.kernels.cuda.window.layout import WARP, Sizes, lay_out
from gpusim.model import Point, Setup, scales

MOST_STEPS = 16
# Tests of listed pairs, for each disk over a window, that cost about as much as a new list. It is
# fitted to the counts of instructions at packing fractions from 0.002 to 0.15.
MOST_TESTS = 1.0
FREE_PAIRS = 10  # so few have all their disks replayed at once, one to a lane
RARE_SPREADS = 5  # hardly any path is this many standard deviations long
# A list has room for its mean length times this, and for some more.
HEADROOM, SPARE_ROOM = 2.5, 48
CLUSTERED_PAIRS, CLUSTERED_EVENTS = 4, 1  # for each disk of a gas that is not in equilibrium

# The most shared memory for a replica. With more, a multiprocessor holds too few warps to keep it
# busy, and a block for each replica wins. See docs/performance.md.
DATA_CENTRE_BYTES, TURING_BYTES, OTHER_BYTES = 42 * 1024, 20 * 1024, 31 * 1024
# After each collision a warp looks at every disk, and a block only into the cells nearby. With more
# disks than this, packed more densely than that, the block takes fewer instructions.
CROWD_DISKS, CROWD_PACKING = 320, 0.35


def suits_a_warp(setup: Setup, capability: tuple[int, int]) -> bool:
    packing = max(own.packing_fraction for own in setup.point.per_reservoir)
    if setup.point.disks_held > CROWD_DISKS and packing > CROWD_PACKING:
        return False
    most_bytes = OTHER_BYTES
    if capability == (8, 0) or capability[0] in (9, 10):
        most_bytes = DATA_CENTRE_BYTES
    elif capability == (7, 5):
        most_bytes = TURING_BYTES
    return setup.point.disks_held <= WARP**2 and layout_of(setup)["bytes"] <= most_bytes


def layout_of(setup: Setup) -> np.void:
    has_swimmers = any(own.swim_speed > 0 for own in setup.point.per_reservoir)
    has_control = HARD_DISKS.is_controlled(setup)
    return lay_out(sizes_of(setup), setup.point.disks_held, has_swimmers, has_control)


def sizes_of(setup: Setup) -> Sizes:
    gases, steps = setup.point.per_reservoir, 1
    while steps < MOST_STEPS and _is_short_enough(setup, steps + 1):
        steps += 1
    pairs = HEADROOM * sum(_listed_pairs(own, setup.dt, steps) for own in gases)
    collision_rate = sum(own.disks * scales.disk_collision_rate(own) / 2 for own in gases)
    events = HEADROOM * collision_rate * setup.dt
    clustering = sum(own.disks for own in gases if own.radius and not own.reservoir.is_thermal)
    # Narrow strips spare comparisons, but each window must clear and count them all.
    strips = max(WARP, *(own.disks for own in gases))
    return Sizes(
        steps,
        pair_room=SPARE_ROOM + math.ceil(max(pairs, CLUSTERED_PAIRS * clustering)),
        event_room=SPARE_ROOM + math.ceil(max(events, CLUSTERED_EVENTS * clustering)),
        strip_bits=strips.bit_length() - 1,
    )


def _is_short_enough(setup: Setup, steps: int) -> bool:
    point, gases = setup.point, setup.point.per_reservoir
    fastest_flight = kind_of_body(point).top_speed(setup) * grid_units(setup).length
    for own in gases:
        longest_path = min(point.box / 4 - 2 * own.radius, fastest_flight)
        if RARE_SPREADS * _spread(own, setup.dt, steps) > longest_path:
            return False
    pairs = sum(_listed_pairs(own, setup.dt, steps) for own in gases)
    return pairs < FREE_PAIRS or pairs * steps < MOST_TESTS * point.disks_held


def _listed_pairs(own: Point, dt: float, steps: int) -> float:
    """The mean number, in one reservoir. A rectangle's side is about a diameter and a spread."""
    if not own.radius:
        return 0.0
    side = 2 * own.radius + _spread(own, dt, steps)
    return own.disks * (own.disks - 1) / 2 * min(2 * side / own.box, 1) ** 2


def _spread(own: Point, dt: float, steps: int) -> float:
    """The standard deviation of a free disk's travel along x, if it does not turn [length]."""
    retention = math.exp(-own.gamma_th * dt / own.disk_mass)
    memory = sum((steps - lag) * retention**lag for lag in range(1, steps))
    diffusing = own.reservoir.noise_speed**2 * (steps + 2 * memory)
    return dt * math.sqrt(diffusing + (own.swim_speed * steps) ** 2 / 2)

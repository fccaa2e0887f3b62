"""Sizes the GPU's kernel for an ordinary gas of hard disks, and says which gases it suits.

That kernel, `kernels.cuda.window`, gives each replica one warp, and advances it in *windows* of a
few steps. It forecasts the rectangle that each disk would sweep in a window if it were alone, and
*lists* the pairs whose rectangles overlap. Only those disks are stepped again, with collisions. A
longer window needs fewer searches, but lists more pairs.

All of this follows from the gas, and never from a timing. A window's sizes change no result.
"""

import math

import numpy as np

from gpusim.backends.schemes import HARD_DISKS
from gpusim.backends.schemes.bodies import kind_of_body
from gpusim.backends.schemes.scheme import grid_units
from gpusim.kernels.cuda.constants import WARP
from gpusim.kernels.cuda.window.shared_memory import WindowSizes, lay_out
from gpusim.kernels.physics.motion import travel_variance
from gpusim.model import Point, Setup, scales

LONGEST_WINDOW = 16  # steps
# Tests of listed pairs, for each disk over a window, that cost about as much as a new list. It is
# fitted to the counts of instructions at packing fractions from 0.002 to 0.15.
MOST_TESTS = 1.0
FREE_PAIRS = 10  # so few cost nothing extra: their disks fit in the warp, one to a thread
RARE_SPREADS = 5  # hardly any path is this many standard deviations long
# The lists of pairs and of a step's collisions have room for HEADROOM * mean length + SPARE_ROOM.
HEADROOM = 2.5
SPARE_ROOM = 48
# Swimmers and inelastic disks may cluster, so those lists have at least this room for each of them.
CLUSTERED_PAIRS, CLUSTERED_EVENTS = 4, 1

# The most shared memory for a replica. With more, a multiprocessor holds too few warps to keep it
# busy, and a block for each replica wins. The first is timed on an H100, and the others are
# estimates from the number of warps that fit. See docs/performance.md.
DATA_CENTRE_BYTES, TURING_BYTES, OTHER_BYTES = 42 * 1024, 20 * 1024, 31 * 1024


def suits_a_warp(setup: Setup, capability: tuple[int, int]) -> bool:
    """Whether a replica gets a warp on a GPU of this compute capability, and not a whole block."""
    if capability == (8, 0) or capability[0] in (9, 10):  # such as an A100 or an H100
        most_bytes = DATA_CENTRE_BYTES
    elif capability == (7, 5):  # such as a T4
        most_bytes = TURING_BYTES
    else:
        most_bytes = OTHER_BYTES
    return setup.point.disks_held <= WARP**2 and layout_of(setup)["bytes"] <= most_bytes


def layout_of(setup: Setup) -> np.void:
    """Where a grid point's replica keeps each array in shared memory, and its bytes in all."""
    has_swimmers = any(own.swim_speed > 0 for own in setup.point.per_reservoir)
    has_control = HARD_DISKS.is_controlled(setup)
    return lay_out(sizes_of(setup), setup.point.disks_held, has_swimmers, has_control)


def sizes_of(setup: Setup) -> WindowSizes:
    """The steps in a grid point's window, and the room in its lists."""
    gases, steps = setup.point.per_reservoir, 1
    while steps < LONGEST_WINDOW and _is_short_enough(setup, steps + 1):
        steps += 1
    pairs = HEADROOM * sum(_listed_pairs(own, setup.dt, steps) for own in gases)
    collision_rate = sum(own.disks * scales.disk_collision_rate(own) / 2 for own in gases)
    events = HEADROOM * collision_rate * setup.dt
    clustering_disks = sum(
        own.disks for own in gases if own.radius and not own.reservoir.is_thermal
    )
    # The search sorts the rectangles into strips of the box. Narrow strips spare comparisons, but
    # each window must clear and count them all.
    strips = max(WARP, *(own.disks for own in gases))
    return WindowSizes(
        steps,
        pair_room=SPARE_ROOM + math.ceil(max(pairs, CLUSTERED_PAIRS * clustering_disks)),
        event_room=SPARE_ROOM + math.ceil(max(events, CLUSTERED_EVENTS * clustering_disks)),
        strip_bits=strips.bit_length() - 1,
    )


def _is_short_enough(setup: Setup, steps: int) -> bool:
    """Whether a window of so many steps keeps the rectangles small, and the list of pairs short."""
    point, gases = setup.point, setup.point.per_reservoir
    fastest_flight = kind_of_body(point).top_speed(setup) * grid_units(setup).length
    for own in gases:
        longest_path = min(point.box / 4 - 2 * own.radius, fastest_flight)
        if RARE_SPREADS * _spread(own, setup.dt, steps) > longest_path:
            return False
    pairs = sum(_listed_pairs(own, setup.dt, steps) for own in gases)
    return pairs < FREE_PAIRS or pairs * steps < MOST_TESTS * point.disks_held


def _listed_pairs(own: Point, dt: float, steps: int) -> float:
    """The mean number of pairs whose rectangles overlap, in one reservoir.

    A rectangle's side is about a diameter and a spread. Two overlap if their centres are within one
    side of each other along both axes.
    """
    if not own.radius:
        return 0.0
    side = 2 * own.radius + _spread(own, dt, steps)
    return own.disks * (own.disks - 1) / 2 * min(2 * side / own.box, 1) ** 2


def _spread(own: Point, dt: float, steps: int) -> float:
    """The standard deviation of a free disk's travel along x in so many steps [length].

    A swimmer is taken to keep its heading.
    """
    retention = math.exp(-own.gamma_th * dt / own.disk_mass)
    diffusing = own.reservoir.noise_speed**2 * travel_variance(retention, steps)
    return dt * math.sqrt(diffusing + (own.swim_speed * steps) ** 2 / 2)

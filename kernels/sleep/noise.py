"""Pairs of normals, numbered in the order of their use, so that many can be made at once.

A replica has two such sequences. One gives every kick, of a step or of a whole sleep, and
`replica.draws` counts its pairs. The other spreads the sleepers' places, and has `spread_draws`.
"""

from typing import Any, NamedTuple

import numpy as np
from numba.extending import overload
from numpy import int32, int64, uint32

from gpusim.kernels import lanes
from gpusim.kernels.jit import BY_TYPE, CALLED, device
from gpusim.kernels.lanes import Lanes
from gpusim.kernels.physics import random
from gpusim.kernels.physics.motion import Pair
from gpusim.kernels.portable import seldom, vectorise_widely
from gpusim.kernels.records import Array

# The number of a stretch's first pair within its sequence, and how many of its pairs are used.
CURSOR = np.dtype([("first", np.int64), ("used", np.int32)], align=True)


class Normals(NamedTuple):
    """A stretch of one sequence, whose length changes no result.

    Spare lanes read beyond the ends of `x` and `y`, so there must be room for one more group.
    """

    x: Array
    y: Array
    cursor: Array  # just one. Each thread has its own copy.


@device
def start_at(normals: Normals, number: int64) -> None:
    """Discard the stretch, given the number of the next pair."""
    cursor = normals.cursor[0]
    cursor.first, cursor.used = number - len(normals.x), len(normals.x)


@device
def next_number(normals: Normals) -> int64:
    return normals.cursor[0].first + normals.cursor[0].used


@device
def take_pairs(
    normals: Normals, stream: random.Stream, purpose: int, count: int32
) -> tuple[Lanes, Lanes]:
    """One for each of the first `count` lanes."""
    cursor = normals.cursor[0]
    if seldom(bool(int32(cursor.used + count) > int32(len(normals.x)))):
        refill(normals, stream, purpose)
    index = uint32(cursor.used)
    cursor.used += count
    return lanes.load(normals.x, index), lanes.load(normals.y, index)


def normal_pair(radial: uint32, angular: uint32) -> Pair:
    """A GPU's is that of `cuda.thermostat`."""
    raise NotImplementedError


@overload(normal_pair, target="cpu", **BY_TYPE)
def _normal_pair_on_cpu(*arguments: Any) -> Any:
    return lambda radial, angular: random.normal_pair(radial, angular)


def refill(normals: Normals, stream: random.Stream, purpose: int) -> None:
    """Each call of Philox gives two pairs."""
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

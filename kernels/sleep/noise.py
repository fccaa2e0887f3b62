"""Normals for waking particles, numbered in order of use so that a CPU can make many at once."""

from typing import NamedTuple

from numpy import float32, int64, uint32

from gpusim.kernels.jit import device
from gpusim.kernels.physics import random
from gpusim.kernels.portable import vectorise_widely
from gpusim.kernels.records import Array, Record


class WakingNoise(NamedTuple):
    """Working space, whose length changes no result. Each draw is four normals."""

    kick_x: Array
    kick_y: Array
    spread_x: Array
    spread_y: Array
    first_draw: Array  # just one: the number of the draw at index 0


@device
def forget(replica: Record, noise: WakingNoise) -> None:
    noise.first_draw[0] = replica.draws - len(noise.kick_x)


@device
def reserve(point: Record, replica: Record, noise: WakingNoise, count: int) -> int:
    """Take so many draws, at most a vector's width, and say at which index they start."""
    index = replica.draws - noise.first_draw[0]
    if index + count > len(noise.kick_x):
        _refill(random.stream_of(point, replica), replica.draws, noise)
        index = 0
    replica.draws += count
    return index


@device
def normals_at(
    noise: WakingNoise, at: uint32
) -> tuple[tuple[float32, float32], tuple[float32, float32]]:
    return (noise.kick_x[at], noise.kick_y[at]), (noise.spread_x[at], noise.spread_y[at])


@device
def _refill(stream: random.Stream, first: int64, noise: WakingNoise) -> None:
    kick_x, kick_y, spread_x, spread_y, first_draw = noise
    first_draw[0] = first
    for index in range(len(kick_x)):
        words = random.random_words(stream, random.WAKING, first + index, uint32(0))
        kick_x[index], kick_y[index] = random.normal_pair(words[0], words[1])
        spread_x[index], spread_y[index] = random.normal_pair(words[2], words[3])
        vectorise_widely()

"""Normals for waking points, numbered in order of use so that a CPU can make many at once."""

from numpy import float32, int64, uint32

from gpusim.kernels.jit import device
from gpusim.kernels.physics import random
from gpusim.kernels.records import Array, Record


@device
def refill(point: Record, body: Record, noise: Array) -> None:
    """Fill `noise`, of shape (4, a power of two), with the block that holds the next draw."""
    block = noise.shape[1]
    stream, first = random.stream_of(point, body), body.draws & -block
    for offset in range(block):
        words = random.random_words(stream, random.WAKING, int64(first + offset), uint32(0))
        noise[0, offset], noise[1, offset] = random.normal_pair(words[0], words[1])
        noise[2, offset], noise[3, offset] = random.normal_pair(words[2], words[3])


@device
def draw(point: Record, body: Record, noise: Array) -> tuple[float32, float32, float32, float32]:
    offset = uint32(body.draws & (noise.shape[1] - 1))
    if offset == 0:
        refill(point, body, noise)
    body.draws += 1
    return noise[0, offset], noise[1, offset], noise[2, offset], noise[3, offset]

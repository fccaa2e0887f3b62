"""Point particles, held as one array for each coordinate and moved several at a time."""

from typing import NamedTuple

from gpusim.kernels.jit import device
from gpusim.kernels.portable import Lanes, append, load, store
from gpusim.kernels.records import Array


class Some(NamedTuple):
    """As many particles as the device takes at a time."""

    x: Lanes
    y: Lanes
    vx: Lanes
    vy: Lanes
    label: Lanes


class Particles(NamedTuple):
    x: Array
    y: Array
    vx: Array
    vy: Array
    label: Array  # particles change places, and a repeated hit must know its own


@device
def load_some(particles: Particles, first: int) -> Some:
    x, y, vx, vy, label = particles
    return Some(
        load(x, first), load(y, first), load(vx, first), load(vy, first), load(label, first)
    )


@device
def store_some(particles: Particles, first: int, some: Some) -> None:
    store(particles.x, first, some.x)
    store(particles.y, first, some.y)
    store(particles.vx, first, some.vx)
    store(particles.vy, first, some.vy)
    store(particles.label, first, some.label)


@device
def append_some(particles: Particles, length: int, some: Some, keep: Lanes) -> int:
    append(particles.x, length, some.x, keep)
    append(particles.y, length, some.y, keep)
    append(particles.vx, length, some.vx, keep)
    append(particles.vy, length, some.vy, keep)
    return append(particles.label, length, some.label, keep)

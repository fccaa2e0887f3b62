"""The vectorised passes over all disks: noise, thermostat and drift."""

from typing import NamedTuple

import numpy as np
from numpy import float64, int64, uint32, uint64

from gpusim.kernels.cpu.hints import vectorise_widely
from gpusim.kernels.cpu.lanes import WIDTH, load, store
from gpusim.kernels.cpu.memory import aligned_zeros
from gpusim.kernels.flight.gas import Gas
from gpusim.kernels.jit import device
from gpusim.kernels.physics import random
from gpusim.kernels.physics.motion import moved, thermostat
from gpusim.kernels.records import Array, Record


class Noise(NamedTuple):
    x: Array  # the thermostat's normals for some steps, (step, disk)
    y: Array
    radial: Array  # one step's random words, for each disk
    angular: Array
    radial_pairs: Array  # the same memory, two disks at a time
    angular_pairs: Array


def new_gas(disks: int) -> Gas:
    return Gas(*(aligned_zeros(padded(disks), kind) for kind in ("i4", "i4", "f4", "f4")))


def new_noise(disks: int, steps: int) -> Noise:
    length = padded(disks)
    x, y = (aligned_zeros(steps * length, np.float32).reshape(steps, length) for _ in range(2))
    radial, angular = (aligned_zeros(length, np.uint32) for _ in range(2))
    return Noise(x, y, radial, angular, radial.view(np.uint64), angular.view(np.uint64))


@device
def padded(disks: int) -> int:
    """Loops run over whole vectors. The spare places hold disks that nothing ever meets."""
    return (disks + WIDTH - 1) // WIDTH * WIDTH


@device
def draw_noise(point: Record, body: Record, noise: Noise, rows: int) -> None:
    """Fill so many rows, the first with the present step's normals."""
    if point.kick == 0:
        return
    stream, length = random.stream_of(point, body), noise.x.shape[1]
    for row in range(rows):
        _draw_words(stream, body.step + row, noise, length // 2)
        radial, angular, x, y = noise.radial, noise.angular, noise.x[row], noise.y[row]
        for disk in range(length):
            x[disk], y[disk] = random.normal_pair(radial[disk], angular[disk])
            vectorise_widely()


@device
def _draw_words(stream: random.Stream, step: int64, noise: Noise, pairs: int) -> None:
    radial, angular, high = noise.radial_pairs, noise.angular_pairs, uint64(32)
    for pair in range(pairs):
        words = random.random_words(stream, random.THERMOSTAT, step, uint32(pair))
        radial[pair] = uint64(words[0]) | (uint64(words[2]) << high)
        angular[pair] = uint64(words[1]) | (uint64(words[3]) << high)
        vectorise_widely()


@device
def apply_thermostat(point: Record, gas: Gas, noise: Noise, row: int) -> None:
    retention, kick, x, y = point.retention, point.kick, noise.x[row], noise.y[row]
    for start in range(0, len(x), WIDTH):
        store(gas.vx, start, thermostat(load(gas.vx, start), load(x, start), retention, kick))
        store(gas.vy, start, thermostat(load(gas.vy, start), load(y, start), retention, kick))


@device
def drift(gas: Gas) -> None:
    for positions, velocities in ((gas.x, gas.vx), (gas.y, gas.vy)):
        for disk in range(len(positions)):
            positions[disk] = moved(positions[disk], velocities[disk])
            vectorise_widely()


@device
def square_speed(point: Record, gas: Gas) -> float64:
    """The sum of v^2 over the disks."""
    total = float64(0)
    for disk in range(point.disks):
        total += float64(gas.vx[disk] * gas.vx[disk] + gas.vy[disk] * gas.vy[disk])
    return total

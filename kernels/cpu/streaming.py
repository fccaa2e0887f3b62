"""The vectorised passes over all disks: thermostat and drift."""

from typing import NamedTuple

import numpy as np
from numpy import float64, int64, uint32, uint64

from gpusim.kernels.cpu.hints import vectorise_widely
from gpusim.kernels.cpu.lanes import WIDTH
from gpusim.kernels.cpu.memory import aligned_zeros
from gpusim.kernels.flight.gas import Gas
from gpusim.kernels.jit import device
from gpusim.kernels.physics import random
from gpusim.kernels.physics.motion import moved, thermostat
from gpusim.kernels.records import Array, Record


class Noise(NamedTuple):
    """Random words for each disk, and the same memory seen two disks at a time."""

    radial: Array
    angular: Array
    radial_pairs: Array
    angular_pairs: Array


def new_gas(disks: int) -> Gas:
    length = padded(disks)
    return Gas(*(aligned_zeros(length, kind) for kind in (np.int32, np.int32, "f4", "f4")))


def new_noise(disks: int) -> Noise:
    radial, angular = (aligned_zeros(padded(disks), np.uint32) for _ in range(2))
    return Noise(radial, angular, radial.view(np.uint64), angular.view(np.uint64))


@device
def padded(disks: int) -> int:
    """Loops run over whole vectors. The spare places hold disks that nothing ever meets."""
    return (disks + WIDTH - 1) // WIDTH * WIDTH


@device
def apply_thermostat(point: Record, replica: Record, gas: Gas, noise: Noise) -> None:
    retention, kick, length = point.retention, point.kick, padded(point.disks)
    if kick == 0:
        return
    _draw(random.stream_of(point, replica), replica.step, noise, length // 2)
    radial, angular, vx, vy = noise.radial, noise.angular, gas.vx, gas.vy
    for disk in range(length):
        normal_x, normal_y = random.normal_pair(radial[disk], angular[disk])
        vx[disk] = thermostat(vx[disk], normal_x, retention, kick)
        vy[disk] = thermostat(vy[disk], normal_y, retention, kick)
        vectorise_widely()


@device
def _draw(stream: random.Stream, step: int64, noise: Noise, pairs: int) -> None:
    radial, angular, high = noise.radial_pairs, noise.angular_pairs, uint64(32)
    for pair in range(pairs):
        words = random.random_words(stream, random.THERMOSTAT, step, uint32(pair))
        radial[pair] = uint64(words[0]) | (uint64(words[2]) << high)
        angular[pair] = uint64(words[1]) | (uint64(words[3]) << high)
        vectorise_widely()


@device
def drift(point: Record, gas: Gas) -> None:
    x, y, vx, vy = gas
    for disk in range(padded(point.disks)):
        x[disk] = moved(x[disk], vx[disk])
        y[disk] = moved(y[disk], vy[disk])


@device
def square_speed(point: Record, gas: Gas) -> float64:
    """The sum of v^2 over the disks."""
    total = float64(0)
    for disk in range(point.disks):
        total += float64(gas.vx[disk] * gas.vx[disk] + gas.vy[disk] * gas.vy[disk])
    return total

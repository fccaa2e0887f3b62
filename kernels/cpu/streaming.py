"""The vectorised passes over all disks: noise, thermostat and drift."""

from typing import NamedTuple

import numpy as np
from numpy import float64, int64, uint32, uint64

from gpusim.kernels.cpu.baths import Baths, bath_at, diffuse, scale_noise, tumble
from gpusim.kernels.cpu.hints import vectorise_widely
from gpusim.kernels.cpu.lanes import WIDTH, load, padded, store
from gpusim.kernels.cpu.memory import aligned_zeros
from gpusim.kernels.flight.gas import Gas
from gpusim.kernels.jit import device
from gpusim.kernels.physics import random
from gpusim.kernels.physics.motion import moved, thermostat
from gpusim.kernels.records import Array, Record


class ThermostatNoise(NamedTuple):
    x: Array  # the thermostat's normals for some steps, (step, disk)
    y: Array
    radial: Array  # one step's random words, for each disk
    angular: Array
    radial_pairs: Array  # the same memory, two disks at a time
    angular_pairs: Array
    baths: Baths | None  # with which `x` and `y` are changes in velocity


def new_gas(disks: int) -> Gas:
    """The spare places of the last vector hold disks that nothing ever meets."""
    return Gas(*(aligned_zeros(padded(disks), kind) for kind in ("i4", "i4", "f4", "f4")))


def new_noise(disks: int, steps: int, baths: Baths | None = None) -> ThermostatNoise:
    length = padded(disks)
    x, y = (aligned_zeros(steps * length, np.float32).reshape(steps, length) for _ in range(2))
    radial, angular = (aligned_zeros(length, np.uint32) for _ in range(2))
    pairs = radial.view(np.uint64), angular.view(np.uint64)
    return ThermostatNoise(x, y, radial, angular, *pairs, baths)


@device
def draw_noise(point: Record, replica: Record, noise: ThermostatNoise, rows: int) -> None:
    """Fill so many rows, the first with the present step's normals."""
    stream, length = random.stream_of(point, replica), noise.x.shape[1]
    for row in range(rows):
        if point.kick != 0:
            _draw_words(stream, random.THERMOSTAT, replica.step + row, noise, length // 2)
            radial, angular, x, y = noise.radial, noise.angular, noise.x[row], noise.y[row]
            for disk in range(length):
                x[disk], y[disk] = random.normal_pair(radial[disk], angular[disk])
                vectorise_widely()
        _use_baths(point, noise.baths, stream, replica.step + row, noise, row)


@device
def _use_baths(
    point: Record,
    baths: Baths | None,
    stream: random.Stream,
    step: int64,
    noise: ThermostatNoise,
    row: int,
) -> None:
    """Scale a row of the noise, and turn the headings for the next."""
    if baths is None:
        return
    scale_noise(point, baths, row, noise.x[row], noise.y[row])
    if point.turn_spread > 0:
        _draw_words(stream, random.TURNING, step, noise, len(noise.radial) // 4)
        diffuse(baths, row + 1, noise.radial, noise.angular)
    if point.tumble_chance > 0:
        _draw_words(stream, random.TUMBLING, step, noise, len(noise.radial) // 4)
        tumble(baths, row + 1, noise.radial, noise.angular)


@device
def _draw_words(
    stream: random.Stream, purpose: int, step: int64, noise: ThermostatNoise, calls: int
) -> None:
    radial, angular, high = noise.radial_pairs, noise.angular_pairs, uint64(32)
    for pair in range(calls):
        words = random.random_words(stream, purpose, step, uint32(pair))
        radial[pair] = uint64(words[0]) | (uint64(words[2]) << high)
        angular[pair] = uint64(words[1]) | (uint64(words[3]) << high)
        vectorise_widely()


@device
def apply_thermostat(point: Record, gas: Gas, noise: ThermostatNoise, row: int) -> None:
    x, y = noise.x[row], noise.y[row]
    for start in range(0, len(x), WIDTH):
        retention, kick, _ = bath_at(point, noise.baths, start, load)
        store(gas.vx, start, thermostat(load(gas.vx, start), load(x, start), retention, kick))
        store(gas.vy, start, thermostat(load(gas.vy, start), load(y, start), retention, kick))


@device
def drift(gas: Gas) -> None:
    for positions, velocities in ((gas.x, gas.vx), (gas.y, gas.vy)):
        for disk in range(len(positions)):
            positions[disk] = moved(positions[disk], velocities[disk])
            vectorise_widely()


@device
def square_speed(disks: uint32, gas: Gas) -> float64:
    """The sum of v^2 over the first so many disks."""
    total = float64(0)
    for disk in range(disks):
        total += float64(gas.vx[disk] * gas.vx[disk] + gas.vy[disk] * gas.vy[disk])
    return total

"""The vectorised passes over all of a replica's disks: noise, thermostat and drift.

`draw_noise` fills a *row* of standard normals for each step of a forecast. In each step,
`apply_thermostat` then sets v -> retention * v + kick * normal, and `drift` moves the disks.

With two reservoirs or swimmers, each disk has its own constants, its *bath*. Headings do not depend
on collisions, so a swimmer's push is known as far ahead as its noise. A row then holds kick *
normal + push: the whole change in velocity, apart from the damping.

Each loop is kept simple and apart from the others, so that the compiler vectorises it.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.extending import overload
from numpy import float32, float64, int64, uint32, uint64

from gpusim.kernels.cpu.intrinsics import aligned_zeros, vectorise_widely
from gpusim.kernels.cpu.lanes import WIDTH, Lanes, load, padded, store
from gpusim.kernels.flight.gas import Gas
from gpusim.kernels.jit import BY_TYPE, device
from gpusim.kernels.physics import random
from gpusim.kernels.physics.motion import diffused, moved, propulsion, thermostat, tumbled
from gpusim.kernels.records import Array, Record

BATH_CONSTANTS = "retention", "kick", "diameter", "swim_push", "turn_spread", "tumble_chance"


class Baths(NamedTuple):
    """For each disk, the fields of its reservoir's record that have these names."""

    retention: Array
    kick: Array
    diameter: Array
    swim_push: Array
    turn_spread: Array
    tumble_chance: Array
    headings: Array  # (step of the forecast, disk)
    normals: Array  # working space


class ThermostatNoise(NamedTuple):
    """The thermostat's noise for the steps of a forecast, and room to draw it."""

    x: Array  # the thermostat's normals for some steps, (step, disk)
    y: Array
    radial: Array  # one step's random words for Box-Muller, for each disk
    angular: Array
    radial_pairs: Array  # the same memory, two disks at a time
    angular_pairs: Array
    baths: Baths | None  # with which `x` and `y` are changes in velocity


def new_baths(reservoirs: Array, length: int, steps: int) -> Baths:
    """The baths of `length` disks for forecasts of so many steps, from the reservoirs' records."""
    counts = reservoirs["disks"]
    constants = {}
    for name in BATH_CONSTANTS:
        constants[name] = aligned_zeros(length, reservoirs.dtype[name])
        constants[name][: counts.sum()] = np.repeat(reservoirs[name], counts)
    headings = aligned_zeros((steps + 1) * length, np.uint32).reshape(-1, length)
    return Baths(**constants, headings=headings, normals=aligned_zeros(length, np.float32))


def bath_at(
    point: Record, baths: Baths | None, disk: Any, read: Callable[[Array, Any], Lanes]
) -> tuple[Lanes, float32, Lanes]:
    """The retention, the factor on the noise, and the diameter, for the disks that `read` takes."""
    raise NotImplementedError


@overload(bath_at, **BY_TYPE)
def _bath_at(point: Any, baths: Any, disk: Any, read: Any) -> Any:
    def shared(point: Record, baths: None, disk: Any, read: Any) -> Any:
        return point.retention, point.kick, point.diameter

    def own(point: Record, baths: Baths, disk: Any, read: Any) -> Any:
        return read(baths.retention, disk), float32(1), read(baths.diameter, disk)

    return shared if isinstance(baths, types.NoneType) else own


@device
def scale_noise(point: Record, baths: Baths, row: int, x: Array, y: Array) -> None:
    """Turn one row of normals into changes of velocity, and copy its headings to the next row."""
    kick, push = baths.kick, baths.swim_push
    now, later = baths.headings[row], baths.headings[row + 1]
    if point.swim_push == 0:
        for disk in range(len(x)):
            x[disk], y[disk] = kick[disk] * x[disk], kick[disk] * y[disk]
            vectorise_widely()
        return
    for disk in range(len(x)):
        push_x, push_y = propulsion(push[disk], random.unit_vector(now[disk]))
        x[disk], y[disk] = kick[disk] * x[disk] + push_x, kick[disk] * y[disk] + push_y
        later[disk] = now[disk]
        vectorise_widely()


@device
def diffuse(baths: Baths, row: int, radial: Array, angular: Array) -> None:
    """Turn a row's headings by a step of rotational diffusion. Two words serve two disks."""
    headings, spread, normals = baths.headings[row], baths.turn_spread, baths.normals
    for pair in range(len(headings) // 2):
        normals[2 * pair], normals[2 * pair + 1] = random.normal_pair(radial[pair], angular[pair])
        vectorise_widely()
    for disk in range(len(headings)):
        headings[disk] = diffused(headings[disk], spread[disk], normals[disk])
        vectorise_widely()


@device
def tumble(baths: Baths, row: int, even: Array, odd: Array) -> None:
    """Let a row's headings tumble, given random words for the disks of even and of odd number."""
    headings, chance = baths.headings[row], baths.tumble_chance
    for pair in range(len(headings) // 2):
        first, second = 2 * pair, 2 * pair + 1
        headings[first] = tumbled(headings[first], chance[first], even[pair])
        headings[second] = tumbled(headings[second], chance[second], odd[pair])
        vectorise_widely()


@device
def load_headings(baths: Baths | None, stored: Array, replica_row: int) -> None:
    """Copy one replica's headings from the state, as those of a forecast's first step."""
    if baths is not None:
        for disk in range(min(stored.shape[1], baths.headings.shape[1])):
            baths.headings[0, disk] = stored[replica_row, disk]


@device
def keep_headings(
    point: Record, baths: Baths | None, stored: Array, replica_row: int, steps: int
) -> None:
    """Store the headings after so many steps of a forecast, and start the next from them."""
    if baths is not None and point.swim_push != 0:
        for disk in range(point.disks):
            stored[replica_row, disk] = baths.headings[0, disk] = baths.headings[steps, disk]


def new_gas(disks: int) -> Gas:
    """Arrays for so many disks. The last vector's spare places hold disks that nothing meets."""
    return Gas(*(aligned_zeros(padded(disks), kind) for kind in ("i4", "i4", "f4", "f4")))


def new_noise(disks: int, steps: int, baths: Baths | None = None) -> ThermostatNoise:
    """Arrays for the noise of so many disks, in forecasts of up to so many steps."""
    length = padded(disks)
    x, y = (aligned_zeros(steps * length, np.float32).reshape(steps, length) for _ in range(2))
    radial, angular = (aligned_zeros(length, np.uint32) for _ in range(2))
    pairs = radial.view(np.uint64), angular.view(np.uint64)
    return ThermostatNoise(x, y, radial, angular, *pairs, baths)


@device
def draw_noise(point: Record, replica: Record, noise: ThermostatNoise, rows: int) -> None:
    """Fill the noise's first `rows` rows, for the replica's present step and those after it."""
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
    """Call Philox so many times. Call n fills places 2n and 2n + 1 of `radial` and `angular`.

    Each two words are stored as one of 64 bits, so that the loop writes to consecutive places.
    """
    radial, angular, high = noise.radial_pairs, noise.angular_pairs, uint64(32)
    for pair in range(calls):
        words = random.random_words(stream, purpose, step, uint32(pair))
        radial[pair] = uint64(words[0]) | (uint64(words[2]) << high)
        angular[pair] = uint64(words[1]) | (uint64(words[3]) << high)
        vectorise_widely()


@device
def apply_thermostat(point: Record, gas: Gas, noise: ThermostatNoise, row: int) -> None:
    """Damp and kick every disk's velocity, with one row of the noise."""
    x, y = noise.x[row], noise.y[row]
    for start in range(0, len(x), WIDTH):
        retention, kick, _ = bath_at(point, noise.baths, start, load)
        store(gas.vx, start, thermostat(load(gas.vx, start), load(x, start), retention, kick))
        store(gas.vy, start, thermostat(load(gas.vy, start), load(y, start), retention, kick))


@device
def drift(gas: Gas) -> None:
    """Move every disk by one step's flight."""
    for positions, velocities in ((gas.x, gas.vx), (gas.y, gas.vy)):
        for disk in range(len(positions)):
            positions[disk] = moved(positions[disk], velocities[disk])
            vectorise_widely()


@device
def square_speed(gas: Gas, first: uint32, end: uint32) -> float64:
    """The sum of v^2 over the disks from `first` to before `end` [length^2/time^2]."""
    total = float64(0)
    for disk in range(first, end):
        total += float64(gas.vx[disk] * gas.vx[disk] + gas.vy[disk] * gas.vy[disk])
    return total

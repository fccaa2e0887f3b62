"""Each disk's own thermostat, where there are two reservoirs or swimmers.

Headings do not depend on collisions. So a swimmer's push is known as far ahead as its noise, and is
added to that. The noise is then the whole change in a disk's velocity, apart from its damping.

The vectorised passes over all disks: noise, thermostat and drift.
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


def new_baths(reservoirs: Array, length: int, steps: int) -> Baths:
    """From the two reservoirs' records."""
    columns = {name: aligned_zeros(length, reservoirs.dtype[name]) for name in Baths._fields[:-2]}
    for name, column in columns.items():
        column[: reservoirs["disks"].sum()] = np.repeat(reservoirs[name], reservoirs["disks"])
    headings = aligned_zeros((steps + 1) * length, np.uint32).reshape(-1, length)
    return Baths(**columns, headings=headings, normals=aligned_zeros(length, np.float32))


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
    """From one step's normals to its changes in velocity."""
    kick, push, now, later = (
        baths.kick,
        baths.swim_push,
        baths.headings[row],
        baths.headings[row + 1],
    )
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
    """Those of this row's headings. Each pair of words serves two disks."""
    headings, spread, normals = baths.headings[row], baths.turn_spread, baths.normals
    for pair in range(len(headings) // 2):
        normals[2 * pair], normals[2 * pair + 1] = random.normal_pair(radial[pair], angular[pair])
        vectorise_widely()
    for disk in range(len(headings)):
        headings[disk] = diffused(headings[disk], spread[disk], normals[disk])
        vectorise_widely()


@device
def tumble(baths: Baths, row: int, even: Array, odd: Array) -> None:
    """Likewise, with the words for the disks of even and of odd number."""
    headings, chance = baths.headings[row], baths.tumble_chance
    for pair in range(len(headings) // 2):
        first, second = 2 * pair, 2 * pair + 1
        headings[first] = tumbled(headings[first], chance[first], even[pair])
        headings[second] = tumbled(headings[second], chance[second], odd[pair])
        vectorise_widely()


@device
def load_headings(baths: Baths | None, stored: Array, row: int) -> None:
    """Those of one replica of the state."""
    if baths is not None:
        for disk in range(min(stored.shape[1], baths.headings.shape[1])):
            baths.headings[0, disk] = stored[row, disk]


@device
def keep_headings(point: Record, baths: Baths | None, stored: Array, row: int, steps: int) -> None:
    """Those after so many steps of a forecast."""
    if baths is not None and point.swim_push != 0:
        for disk in range(point.disks):
            stored[row, disk] = baths.headings[0, disk] = baths.headings[steps, disk]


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

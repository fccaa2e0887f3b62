"""Each disk's own thermostat, where there are two reservoirs or swimmers.

Headings do not depend on collisions. So a swimmer's push is known as far ahead as its noise, and is
added to that. The noise is then the whole change in a disk's velocity, apart from its damping.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.extending import overload
from numpy import float32

from gpusim.kernels.cpu.hints import vectorise_widely
from gpusim.kernels.cpu.lanes import Lanes
from gpusim.kernels.cpu.memory import aligned_zeros
from gpusim.kernels.jit import BY_TYPE, device
from gpusim.kernels.physics import random
from gpusim.kernels.physics.motion import diffused, propulsion, tumbled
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

"""A gas of points, of which those far from the body sleep."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpusim.backends.base import Snapshot
from gpusim.backends.schemes.base import State
from gpusim.backends.schemes.hard_disks import HardDisks
from gpusim.backends.schemes.tables import as_table, grid_units
from gpusim.errors import GpusimError
from gpusim.kernels.records import BOX
from gpusim.kernels.sleep.levels import LEVEL, LEVELS, MEMBER, NAP
from gpusim.model import Setup, scales

CLEARANCE = 4.5  # standard deviations of a sleeper's spread
LEASH = 2.5  # standard deviations of the body's; only speed depends on it
WAKING_COST = 8  # disk-steps
CONTROL_COST = 2.1  # the points that are in its reach are those that wake most often


class SleepingPoints(HardDisks):
    name = "sleeping_points"

    def __init__(self) -> None:
        self.array_records = {"disks": MEMBER, "levels": LEVEL}

    def start(self, setup: Setup, first_replica: int, count: int) -> State:
        # One level more than is ever used, whose leash is endless.
        awake = np.array([0, 0, -(2**63), 2**63 - 1], np.int64)
        levels = np.tile(awake, (count, _deepest_level(setup) + 2, 1))
        state = super().start(setup, first_replica, count)
        labels = np.tile(np.arange(setup.point.disks, dtype=np.int32), (count, 1))
        return {**state, "disks": np.dstack([state["disks"], labels]), "levels": levels}

    def tables(self, setups: Sequence[Setup], cells_limit: int | None = None) -> list[NDArray[Any]]:
        points, *others = super().tables(setups)
        points["deepest_level"] = [_deepest_level(setup) for setup in setups]
        return [points, *others, np.stack([nap_table(setup) for setup in setups])]

    def control_cost(self, setup: Setup) -> float:
        return CONTROL_COST

    def step_cost(self, setup: Setup) -> float:
        return 20 + WAKING_COST * wakings_per_step(setup)

    def snapshot(self, setup: Setup, state: State) -> Snapshot:
        raise GpusimError('Sleeping points have no present position. Set "sleep" to false.')


def sleep_pays(setup: Setup) -> bool:
    """Decided from the parameters and never from a timing, so that every run decides alike."""
    return 1.5 * WAKING_COST * wakings_per_step(setup) + 8 < setup.point.disks


@lru_cache(maxsize=1024)
def wakings_per_step(setup: Setup) -> float:
    """An estimate, from the level that a typical point would take at each place in the box."""
    point, (length, speed) = setup.point, grid_units(setup)
    naps = nap_table(setup)[:, None, None]
    bounds = np.append(0, np.geomspace(1e-4, 0.5, 48))
    places, shares = (bounds[1:] + bounds[:-1]) / 2 * BOX, 2 * np.diff(bounds)
    coast = 0.5 * naps["coast"] * point.disk_speed / speed
    cruise = 0.5 * naps["body_coast"] * (scales.cruising_speed(point) + point.v0) / speed
    half_width, half_height = np.divide(point.polygon.half_extent, length)
    reach = half_width + cruise + naps["body_wander"] + naps["body_recoil"]
    clear_x = np.maximum(places[:, None] - coast - reach, 0)
    clear_y = np.maximum(places[None, :] - coast - half_height, 0)
    level = (clear_x**2 + clear_y**2 > naps["square_clearance"])[1:].sum(axis=0)
    return point.disks * float(shares @ 0.5**level @ shares)


@lru_cache(maxsize=1024)
def nap_table(setup: Setup) -> NDArray[Any]:
    """What 2^k steps of thermostat and flight do to a free point, found by doubling one step."""
    point = setup.point
    retention = math.exp(-point.gamma_th * setup.dt / point.disk_mass)
    kick_variance = (point.disk_speed / grid_units(setup)[1]) ** 2 * (1 - retention**2)
    # Over (position, velocity): the mean's linear map, and the covariance.
    advance, covariance = np.array([[1, retention], [0, retention]]), np.full((2, 2), kick_variance)
    rows = []
    for level in range(LEVELS):
        kick = math.sqrt(covariance[1, 1])
        drag = covariance[0, 1] / kick if kick else 0.0
        rows.append(
            {
                "retention": advance[1, 1],
                "kick": kick,
                "coast": advance[0, 1],
                "drag": drag,
                "spread": math.sqrt(max(covariance[0, 0] - drag**2, 0)) if level else 0.0,
                "square_clearance": min(CLEARANCE**2 * covariance[0, 0], BOX**2),
                **_leash(setup, 2**level),
            }
        )
        advance, covariance = advance @ advance, advance @ covariance @ advance.T + covariance
    return as_table(rows, NAP)


def _leash(setup: Setup, steps: int) -> dict[str, float]:
    """Where the body will probably stay during a nap. Leaving that range wakes the sleepers."""
    point, speed = setup.point, grid_units(setup)[1]
    relaxation = scales.relaxation_time(point) / setup.dt
    cruising_speed, lapse = scales.cruising_speed(point), steps / relaxation
    coast = steps if cruising_speed else max(-relaxation * math.expm1(-lapse), 1)
    # An Ornstein-Uhlenbeck velocity's spread, joined from its short and long limits.
    spread = point.v0 * steps * math.sqrt(2 * lapse / (3 + lapse**2))
    pushed = cruising_speed * steps * min(lapse, 1) / 2
    kick = 2 * point.disk_mass / (point.mass + point.disk_mass)
    return {
        "body_coast": coast,
        "body_wander": (LEASH * spread + pushed + 0.25 * point.v0 * coast) / speed + 16,
        "body_recoil": kick * (scales.FASTEST_DISK * point.disk_speed + cruising_speed) / speed,
    }


def _deepest_level(setup: Setup) -> int:
    """Beyond it, hardly a point in the box is far enough from the body."""
    naps = nap_table(setup)
    coasting = naps["coast"] * setup.point.disk_speed / grid_units(setup)[1]
    return max(int(np.sum(np.sqrt(naps["square_clearance"]) + coasting / 2 < 0.6 * BOX)) - 1, 1)

"""Point particles, of which those far from the body sleep."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpusim import control
from gpusim.backends.base import Ensemble, Snapshot
from gpusim.backends.schemes.bodies import kind_of_body
from gpusim.backends.schemes.hard_disks import HardDisks
from gpusim.backends.schemes.parameters import as_table
from gpusim.backends.schemes.scheme import State, StateRecords, grid_units
from gpusim.errors import GpusimError
from gpusim.kernels.arguments import ABSENT, Tables
from gpusim.kernels.records import BOX
from gpusim.kernels.sleep.jumps import LEVELS, PARTICLE, PROPAGATOR
from gpusim.model import Point, Setup, scales

CLEARANCE = 4.5  # standard deviations of a sleeper's spread
EXPECTED_RANGE = 2.5  # standard deviations of the body's; only speed depends on it
# A longer window costs a GPU less, but keeps more particles awake. Half a CPU's lanes is enough.
LONGEST_WINDOW_LEVEL, MOST_AWAKE = 4, 8
LEAST_SAVING = 1.5  # as a margin for the costs below, which are rough, and a CPU's


class Work(NamedTuple):
    """How much of each kind there is in an average step, or else what one of each costs."""

    steps: float
    windows: float
    jumps: float
    kicks: float
    in_reach: float  # these two are as in `control.disks_near`
    near: float


# In plain disk-steps, as `benchmarks/sleep_costs.py` fits them to a CPU's times.
COSTS = Work(steps=7.3, windows=26, jumps=3.6, kicks=1.2, in_reach=3.5, near=15)


class SleepingPoints(HardDisks):
    name = "sleeping_points"

    def records(self, point: Point) -> StateRecords:
        arrays = {"disks": PARTICLE, "levels": kind_of_body(point).records.level}
        return super().records(point)._replace(arrays=arrays)

    def start(self, setup: Setup, first_replica: int, count: int) -> State:
        # One level more than is ever used, whose range is endless.
        names = self.records(setup.point).arrays["levels"].names or ()
        awake = [-(2**63) if "low" in name else (2**63 - 1) * ("high" in name) for name in names]
        depths = [deepest_level(setup, own) + 2 for own in setup.point.per_reservoir]
        levels = np.tile(np.array(awake, np.int64), (count, sum(depths), 1))
        state = super().start(setup, first_replica, count)
        labels = np.tile(np.arange(setup.point.disks_held, dtype=np.int32), (count, 1))
        return {**state, "disks": np.dstack([state["disks"], labels]), "levels": levels}

    def tables(self, setups: Sequence[Setup], cells_limit: int | None = None) -> Tables:
        tables = super().tables(setups)
        tables.points["shallowest_level"] = list(map(shallowest_level, setups))
        records = (
            tables.points[:, None] if tables.reservoirs is ABSENT else tables.reservoirs.points
        )
        for row, setup in zip(records, setups, strict=True):
            depths = [deepest_level(setup, own) for own in setup.point.per_reservoir]
            row["deepest_level"][: len(depths)] = depths
            row["shallowest_level"] = shallowest_level(setup)
        propagators = [
            np.hstack([propagators_of(setup, own) for own in setup.point.per_reservoir])
            for setup in setups
        ]
        return tables._replace(propagators=np.stack(propagators))

    def control_cost(self, setup: Setup) -> float:
        return _cost(setup, has_control=True) / _cost(setup, has_control=False)

    def step_cost(self, setup: Setup) -> float:
        return _cost(setup, has_control=False)

    def snapshot(self, setup: Setup, state: State) -> Snapshot:
        raise GpusimError('Sleeping particles have no present position. Set "sleep" to false.')


def sleep_pays(setup: Setup) -> bool:
    """Decided from the parameters and never from a timing, so that every run decides alike."""
    return LEAST_SAVING * _cost(setup, has_control=False) < HardDisks().step_cost(setup)


@lru_cache(maxsize=1024)
def shallowest_level(setup: Setup) -> int:
    """That whose sleep is one window."""
    gases = setup.point.per_reservoir
    level = min(LONGEST_WINDOW_LEVEL, *(deepest_level(setup, own) for own in gases))
    while level > 1 and work_in_step(setup, level, has_control=False).kicks > MOST_AWAKE:
        level -= 1
    return level


def work_in_step(setup: Setup, shallowest: int, has_control: bool) -> Work:
    gases, wakings = setup.point.per_reservoir, 0.5 ** np.arange(shallowest, LEVELS)
    counts = np.sum([_particles_by_level(setup, own) for own in gases], axis=0)
    jumps, kicks = counts[shallowest:] @ wakings, counts[:shallowest].sum()
    work = Work(1, len(gases) * wakings[0], jumps, kicks, in_reach=0, near=0)
    if not has_control:
        return work
    in_reach, near, _ = np.sum([control.disks_near(own) for own in gases], axis=0)
    return work._replace(in_reach=in_reach, near=near)


def _cost(setup: Setup, has_control: bool) -> float:
    return float(np.dot(work_in_step(setup, shallowest_level(setup), has_control), COSTS))


@lru_cache(maxsize=1024)
def _particles_by_level(setup: Setup, own: Point) -> NDArray[np.float64]:
    """An estimate, from the level that a typical particle would take at each place in the box."""
    point, length, speed = setup.point, grid_units(setup).length, grid_units(setup).speed
    propagators = propagators_of(setup, own)[:, None, None]
    bounds = np.append(0, np.geomspace(1e-4, 0.5, 48))
    places, shares = (bounds[1:] + bounds[:-1]) / 2 * BOX, 2 * np.diff(bounds)
    coast = 0.5 * propagators["coast"] * own.disk_speed / speed
    typical = scales.cruising_speed(point) + point.thermal_speed
    cruise = 0.5 * propagators["body_coast"] * typical / speed
    half_width, half_height = np.divide(own.body.half_extent, length)
    reach = half_width + cruise + propagators["body_wander"] + propagators["body_recoil"]
    clear_x = np.maximum(places[:, None] - coast - reach, 0)
    reach_y = reach if point.body.moves_in_y else half_height
    clear_y = np.maximum(places[None, :] - coast - reach_y, 0)
    level = (clear_x**2 + clear_y**2 > propagators["square_clearance"])[1:].sum(axis=0)
    areas = np.outer(shares, shares)
    return own.disks * np.array([areas[level == each].sum() for each in range(LEVELS)])


@lru_cache(maxsize=1024)
def propagators_of(setup: Setup, own: Point) -> NDArray[Any]:
    """What 2^k steps of thermostat and flight do to a free particle, found by doubling one step."""
    retention = math.exp(-own.gamma_th * setup.dt / own.disk_mass)
    kick_variance = (own.disk_speed / grid_units(setup).speed) ** 2 * (1 - retention**2)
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
                **_expected_range(setup, 2**level),
            }
        )
        advance, covariance = advance @ advance, advance @ covariance @ advance.T + covariance
    return as_table(rows, PROPAGATOR)


def _expected_range(setup: Setup, steps: int) -> dict[str, float]:
    """Where the body will probably stay during a sleep. Leaving that range wakes the sleepers."""
    point, speed = setup.point, grid_units(setup).speed
    if not point.body.moves_in_x:
        return {}
    relaxation = scales.relaxation_time(point) / setup.dt
    cruising_speed, lapse = scales.cruising_speed(point), steps / relaxation
    coast = steps if cruising_speed else max(-relaxation * math.expm1(-lapse), 1)
    # An Ornstein-Uhlenbeck velocity's spread, joined from its short and long limits.
    spread = point.thermal_speed * steps * math.sqrt(2 * lapse / (3 + lapse**2))
    pushed = cruising_speed * steps * min(lapse, 1) / 2
    recoil = max(
        2
        * own.disk_mass
        / (point.mass + own.disk_mass)
        * (scales.FASTEST_DISK * own.disk_speed + cruising_speed)
        for own in point.per_reservoir
    )
    return {
        "body_coast": coast,
        "body_wander": (EXPECTED_RANGE * spread + pushed + 0.25 * point.thermal_speed * coast)
        / speed
        + 16,
        "body_recoil": recoil / speed,
    }


def deepest_level(setup: Setup, own: Point) -> int:
    """Beyond it, hardly a particle in the box is far enough from the body."""
    propagators = propagators_of(setup, own)
    coasting = propagators["coast"] * own.disk_speed / grid_units(setup).speed
    return max(
        int(np.sum(np.sqrt(propagators["square_clearance"]) + coasting / 2 < 0.6 * BOX)) - 1, 1
    )


class LastSeen(NamedTuple):
    """Each particle as it was when it was last awake. They are in the order of their labels."""

    snapshot: Snapshot  # whose body is at the present step
    step: NDArray[np.int64]
    level: NDArray[np.int64]  # it wakes when the step is next a multiple of 2^level, or earlier


def last_seen(ensemble: Ensemble) -> LastSeen:
    setup, (particles,) = ensemble.setup, ensemble.state["disks"]
    record = SleepingPoints().records(setup.point).arrays["levels"]
    levels = ensemble.state["levels"].view(record).ravel()
    steps, depths = [], []
    for gas in setup.point.per_reservoir:
        own, levels = np.split(levels, [deepest_level(setup, gas) + 2])
        depth = (np.arange(gas.disks)[:, None] < own["first"]).sum(axis=1)
        steps.append(np.where(depth > 0, own["since"][depth], ensemble.step))
        depths.append(depth)
    order = np.argsort(particles[:, -1])
    snapshot = HardDisks().snapshot(setup, ensemble.state | {"disks": particles[None, order, :-1]})
    return LastSeen(snapshot, np.concatenate(steps)[order], np.concatenate(depths)[order])


def with_gas_shifted(ensemble: Ensemble) -> Ensemble:
    """With every particle moved by half the box, along both axes."""
    particles = ensemble.state["disks"].copy()
    particles[..., :2] ^= np.iinfo(np.int32).min
    return replace(ensemble, state=ensemble.state | {"disks": particles})

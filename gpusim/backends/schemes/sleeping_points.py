"""The scheme for point particles, of which those far from the body skip steps, or *sleep*.

A particle on *level* k sleeps until the step count is next a multiple of 2^k, and then jumps to a
state drawn from the exact law of the steps that it skipped. Level 0 is awake. The shortest sleep
that a grid point uses is one *window*. For each level the body has an *expected range*, which the
sleepers stay clear of; if the body is about to leave it, they wake early.

`kernels.sleep` has the time loop. This module gives it each level's constants, estimates whether
sleep pays, and reads the sleepers out of a state. The constants below decide who sleeps, and so
which random numbers a particle gets. Only CLEARANCE bears on the accuracy.
"""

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
from gpusim.backends.schemes.free_particle import transition_law
from gpusim.backends.schemes.hard_disks import HardDisks
from gpusim.backends.schemes.parameters import as_table
from gpusim.backends.schemes.scheme import State, StateRecords, grid_units
from gpusim.errors import GpusimError
from gpusim.kernels.arguments import ABSENT, Tables
from gpusim.kernels.records import BOX
from gpusim.kernels.sleep.propagator import LEVELS, PARTICLE, PROPAGATOR
from gpusim.model import Point, Setup, scales

# A sleeper's mean path stays clear of the body by so many standard deviations of its position. The
# chance that it strays farther is below erfc(4.5 / sqrt(2)) = 7e-6 for each sleep.
CLEARANCE = 4.5
# The body's expected range has room for three things:
EXPECTED_RANGE = 2.5  # standard deviations of its own travel
SPARE_SPEED = 0.25  # a change of its velocity, in thermal speeds
SPARE_LENGTH = 16  # rounding, in grid units
TYPICAL_SHARE = 0.5  # of its usual speed, at which estimates take a thing to approach the other
FARTHEST_PLACE = 0.6  # of the box. Hardly a particle is farther from the body.
# A longer window costs a GPU less, but keeps more particles awake.
LONGEST_WINDOW_LEVEL = 4  # a window has at most 2^4 steps
MOST_AWAKE = 8  # particles, on average, which is half a CPU's lanes
LEAST_SAVING = 1.5  # that sleep must promise, as a margin for COSTS, which are rough and a CPU's


class StepWork(NamedTuple):
    """How much of each kind of work there is in an average step, or what one of each costs."""

    steps: float
    windows: float  # that begin, in any reservoir
    jumps: float  # of particles that wake
    kicks: float  # of particles that are awake
    in_reach: float  # particles within the control variate's table
    near: float  # those of them that are near the body; see `control.disks_near`


# In disk-steps, as `benchmarks/sleep_costs.py` fits them to a CPU's times.
COSTS = StepWork(steps=7.3, windows=26, jumps=3.6, kicks=1.2, in_reach=3.5, near=15)


class SleepingPoints(HardDisks):
    """The `Scheme` in which point particles sleep while they are far from the body.

    A state's "disks" are sorted by level, deepest first, and so each carries a label. Its "levels"
    say where each level's particles start, when they fell asleep, and the body's expected range.
    """

    name = "sleeping_points"

    def records(self, setup: Setup) -> StateRecords:
        arrays = {"disks": PARTICLE, "levels": kind_of_body(setup.point).records.level}
        return super().records(setup)._replace(arrays=arrays)

    def start(self, setup: Setup, first_replica: int, count: int) -> State:
        # All particles start awake, and every range of the body is endless.
        names = self.records(setup).arrays["levels"].names or ()
        empty_level = np.zeros(len(names), np.int64)
        empty_level[["low" in name for name in names]] = np.iinfo(np.int64).min
        empty_level[["high" in name for name in names]] = np.iinfo(np.int64).max
        level_count = sum(_levels_held(setup, own) for own in setup.point.per_reservoir)
        levels = np.tile(empty_level, (count, level_count, 1))

        state = super().start(setup, first_replica, count)
        labels = np.tile(np.arange(setup.point.disks_held, dtype=np.int32), (count, 1))
        return {**state, "disks": np.dstack([state["disks"], labels]), "levels": levels}

    def tables(self, setups: Sequence[Setup], cells_limit: int | None = None) -> Tables:
        tables = super().tables(setups)
        tables.points["shallowest_level"] = list(map(shallowest_level, setups))
        # Over (grid point, reservoir), as a view of the tables.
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
    """Whether a grid point's particles should sleep.

    It is decided from the parameters and never from a timing, so that every run decides alike.
    """
    return LEAST_SAVING * _cost(setup, has_control=False) < HardDisks().step_cost(setup)


@lru_cache(maxsize=1024)
def shallowest_level(setup: Setup) -> int:
    """The level whose sleep is one window: the deepest that leaves few particles awake."""
    gases = setup.point.per_reservoir
    level = min(LONGEST_WINDOW_LEVEL, *(deepest_level(setup, own) for own in gases))
    while level > 1 and work_in_step(setup, level, has_control=False).kicks > MOST_AWAKE:
        level -= 1
    return level


def work_in_step(setup: Setup, shallowest: int, has_control: bool) -> StepWork:
    """An estimate of the work in an average step, if a window is a sleep on level `shallowest`."""
    gases = setup.point.per_reservoir
    counts = np.sum([_particles_by_level(setup, own) for own in gases], axis=0)
    wakings = 0.5 ** np.arange(shallowest, LEVELS)  # of a particle in a step, on each level
    in_reach = near = 0
    if has_control:
        in_reach, near, _ = np.sum([control.disks_near(own) for own in gases], axis=0)
    return StepWork(
        steps=1,
        windows=len(gases) * wakings[0],
        jumps=counts[shallowest:] @ wakings,
        kicks=counts[:shallowest].sum(),
        in_reach=in_reach,
        near=near,
    )


def _cost(setup: Setup, has_control: bool) -> float:
    """The estimated cost of one step of one replica, in disk-steps."""
    return float(np.dot(work_in_step(setup, shallowest_level(setup), has_control), COSTS))


@lru_cache(maxsize=1024)
def _particles_by_level(setup: Setup, own: Point) -> NDArray[np.float64]:
    """How many particles to expect on each level, from the level of a typical one at each place."""
    point, units = setup.point, grid_units(setup)
    # A mesh over |x| and |y| from the body, finer near it. Arrays are over (level, x, y).
    bounds = np.append(0, np.geomspace(1e-4, 0.5, 48))
    places, shares = (bounds[1:] + bounds[:-1]) / 2 * BOX, 2 * np.diff(bounds)
    propagators = propagators_of(setup, own)[:, None, None]

    coast = TYPICAL_SHARE * propagators["coast"] * own.disk_speed / units.speed
    body_speed = scales.cruising_speed(point) + point.thermal_speed
    body_coast = TYPICAL_SHARE * propagators["body_coast"] * body_speed / units.speed
    half_width, half_height = np.divide(own.body.half_extent, units.length)
    reach_x = half_width + body_coast + propagators["body_wander"] + propagators["body_recoil"]
    reach_y = reach_x if point.body.moves_in_y else half_height
    clear_x = np.maximum(places[:, None] - coast - reach_x, 0)
    clear_y = np.maximum(places[None, :] - coast - reach_y, 0)

    is_safe = clear_x**2 + clear_y**2 > propagators["square_clearance"]
    level, areas = np.count_nonzero(is_safe[1:], axis=0), np.outer(shares, shares)
    return own.disks * np.array([areas[level == each].sum() for each in range(LEVELS)])


@lru_cache(maxsize=1024)
def propagators_of(setup: Setup, own: Point) -> NDArray[Any]:
    """A `PROPAGATOR` record for each level k: what a sleep of 2^k steps does, in grid units.

    With standard normals a and b along each axis, a particle wakes with

        v' = retention v + kick a        x' = x + coast v + drag a + spread b
    """
    retention = math.exp(-own.gamma_th * setup.dt / own.disk_mass)
    kick_variance = (own.disk_speed / grid_units(setup).speed) ** 2 * (1 - retention**2)
    rows = []
    for level in range(LEVELS):
        mean, covariance = transition_law(retention, kick_variance, 2**level)
        (xx, xv), (_, vv) = covariance
        kick = math.sqrt(vv)
        drag = xv / kick if kick else 0.0
        # A single step has a single kick, and so no second normal.
        spread = math.sqrt(max(xx - drag**2, 0)) if level else 0.0
        rows.append(
            {
                "retention": mean[1, 1],
                "kick": kick,
                "coast": mean[0, 1],
                "drag": drag,
                "spread": spread,
                "square_clearance": min(CLEARANCE**2 * xx, BOX**2),
                **_expected_range(setup, 2**level),
            }
        )
    return as_table(rows, PROPAGATOR)


def _expected_range(setup: Setup, steps: int) -> dict[str, float]:
    """The fields that say where the body will probably stay for so many steps, in grid units.

    A body at the velocity v is expected up to body_coast v ahead, and body_wander more either way.
    A hit can carry it body_recoil beyond that before the sleepers wake. A rotor stays where it is.
    """
    point, speed_unit = setup.point, grid_units(setup).speed
    if not point.body.moves_in_x:
        return {}
    if point.held_velocity is not None:  # one step's travel is ample room for rounding
        spare = abs(point.held_velocity) / speed_unit + SPARE_LENGTH
        return {"body_coast": steps, "body_wander": spare}
    relaxation_steps = scales.relaxation_time(point) / setup.dt
    cruising_speed, lapse = scales.cruising_speed(point), steps / relaxation_steps
    # An active body keeps its velocity, and a passive one's decays.
    coast = steps if cruising_speed else max(-relaxation_steps * math.expm1(-lapse), 1)
    # The spread of travel at an Ornstein-Uhlenbeck velocity, joined from its short and long limits.
    spread = point.thermal_speed * steps * math.sqrt(2 * lapse / (3 + lapse**2))
    pushed = cruising_speed * steps * min(lapse, 1) / 2  # as the drive brings it up to speed
    wander = EXPECTED_RANGE * spread + pushed + SPARE_SPEED * point.thermal_speed * coast
    recoils = []
    for own in point.per_reservoir:
        closing_speed = scales.FASTEST_DISK * own.disk_speed + cruising_speed
        recoils.append(2 * own.disk_mass / (point.mass + own.disk_mass) * closing_speed)
    return {
        "body_coast": coast,
        "body_wander": wander / speed_unit + SPARE_LENGTH,
        "body_recoil": max(recoils) / speed_unit,
    }


def deepest_level(setup: Setup, own: Point) -> int:
    """The deepest level in one reservoir. For a longer sleep, hardly a particle is far enough."""
    propagators = propagators_of(setup, own)
    coasting = propagators["coast"] * own.disk_speed / grid_units(setup).speed
    distance_needed = np.sqrt(propagators["square_clearance"]) + TYPICAL_SHARE * coasting
    usable_levels = int(np.count_nonzero(distance_needed < FARTHEST_PLACE * BOX))
    return max(usable_levels - 1, 1)


def _levels_held(setup: Setup, own: Point) -> int:
    """A reservoir's rows in "levels": 0 to the deepest, and one more whose range stays endless."""
    return deepest_level(setup, own) + 2


class LastSeen(NamedTuple):
    """Each particle as it was when it was last awake, in the order of their labels."""

    snapshot: Snapshot  # whose body is at the present step
    step: NDArray[np.int64]  # at which it was last awake
    level: NDArray[np.int64]  # it wakes when the step is next a multiple of 2^level, or earlier


def last_seen(ensemble: Ensemble) -> LastSeen:
    """What the state of an ensemble of one replica says about its particles."""
    setup, (particles,) = ensemble.setup, ensemble.state["disks"]
    record = kind_of_body(setup.point).records.level
    remaining = ensemble.state["levels"].view(record).ravel()
    steps, levels = [], []
    for own in setup.point.per_reservoir:
        records, remaining = np.split(remaining, [_levels_held(setup, own)])
        # Deeper particles come first, so a particle's level is the number that start after it.
        level = np.count_nonzero(np.arange(own.disks)[:, None] < records["first"], axis=1)
        steps.append(np.where(level > 0, records["since"][level], ensemble.step))
        levels.append(level)
    by_label = np.argsort(particles[:, -1])
    disks = particles[None, by_label, :-1]
    snapshot = HardDisks().snapshot(setup, ensemble.state | {"disks": disks})
    return LastSeen(snapshot, np.concatenate(steps)[by_label], np.concatenate(levels)[by_label])


def with_gas_shifted(ensemble: Ensemble) -> Ensemble:
    """The ensemble with every particle moved by half the box, along both axes."""
    particles = ensemble.state["disks"].copy()
    particles[..., :2] ^= np.iinfo(np.int32).min  # adds 2^31, modulo the box
    return replace(ensemble, state=ensemble.state | {"disks": particles})

"""One step of the body among hard disks: drive, kick, flight, drive.

The flight is event-driven. Each disk holds the wait until its next collision, and its partner in
that. The soonest collision is carried out, and the predictions that it has spoilt are made anew.
So every collision happens at its exact time and in time order, and no disk ever overlaps another
or has its centre inside the body.
"""

import math

import numpy as np

from gpusim.backends.base import CheckIn, Status
from gpusim.backends.numpy import _innovations, _random, _state
from gpusim.backends.numpy._coasting import driven_velocity, kinetic_gain
from gpusim.backends.numpy._collisions import collide_pairs, collide_with_body
from gpusim.backends.numpy._contacts import next_collisions
from gpusim.backends.numpy._random import RandomNumbers
from gpusim.backends.numpy._runge_kutta import PathStart, SubstepRules, plan_substep
from gpusim.backends.numpy._state import Floats, GasInState, Indices, State, gases_of, wrapped
from gpusim.backends.schemes import HARD_DISKS
from gpusim.backends.schemes.programs import features_to_resolve
from gpusim.kernels.formula.among_disks import MOST_SUBSTEPS, SHORTEST_SUBSTEP, TICKS_PER_HALF_STEP
from gpusim.kernels.physics.random import DRIVE_ANGLE, THERMOSTAT, TUMBLING, TURNING
from gpusim.model import Point, Setup, scales

MOST_COLLISIONS = 1000  # in one step, for each disk. A replica that has more is jammed.
# The share of `scales.flight_room` that anything may travel in a step. It is just under a half,
# since two things may approach each other.
LONGEST_TRAVEL = 0.49
DISKS_IN_A_BATCH = 2**14  # of all its replicas together


def start(setup: Setup, first_replica: int, count: int) -> State:
    """Replicas at step 0: the very ones that the compiled backends start from."""
    placed = HARD_DISKS.start(setup, first_replica, count)
    snapshot = HARD_DISKS.snapshot(setup, placed)
    state = {
        "disk_position": snapshot.disk_position,
        "disk_velocity": snapshot.disk_velocity,
        **_state.start_body(setup.point, snapshot.body),
        "angle": _random.angle(placed["angle"]),
        "last_hitter": np.full(count, -1),
    }
    if "headings" in placed:
        state["heading"] = _random.angle(placed["headings"][..., 0])
    return state


def replicas_at_once(setup: Setup) -> int:
    """How many replicas to advance together."""
    return max(DISKS_IN_A_BATCH // setup.point.disks_held, 1)


def take_step(setup: Setup, state: State, numbers: RandomNumbers, check_in: CheckIn) -> None:
    """Advance the state by dt, in place: the kick and the flight, between halves of the drive."""
    point, dt, time = setup.point, setup.dt, setup.time_at(numbers.step)
    if not point.drive.closed_form:
        check_in()

    _drive_for_half_a_step(setup, state, time)
    _kick(setup, state, numbers)
    _state.push_by_load(point, state, dt / 2)
    _fly(point, state, dt)
    _state.push_by_load(point, state, dt / 2)
    if point.drive.has_angle:  # the active Brownian angle diffuses
        state["angle"] += math.sqrt(2 * point.d_phi * dt) * numbers.normals(DRIVE_ANGLE, 1)[:, 0]
    _drive_for_half_a_step(setup, state, time + dt / 2)

    state["square_velocity_integral"] += _state.measured_velocity(point, state) ** 2 * dt
    if point.body.moves_in_y:
        state["square_angular_velocity_integral"] += state["spin"] ** 2 * dt


def _drive_for_half_a_step(setup: Setup, state: State, time: float) -> None:
    """Solve M dv/dt = F from `time` to `time` + dt/2. The body moves only in the flight."""
    point, before = setup.point, state["velocity"]
    if form := point.drive.closed_form:
        mass = point.body.generalised_mass
        after = driven_velocity(form, mass, before, state["angle"], setup.dt / 2)
    else:
        after = _driven_in_substeps(setup, state, time)
    state["status"][~np.isfinite(after)] = Status.NOT_FINITE
    state["velocity"] = np.where(np.isfinite(after), after, before)
    state["drive_work"] += kinetic_gain(point, before, state["velocity"])
    # The integral of v over the half step, from which the load's share of that work follows.
    state["driven_distance"] += (before + state["velocity"]) / 2 * setup.dt / 2


def _driven_in_substeps(setup: Setup, state: State, time: float) -> Floats:
    """The body's velocity after the half step from `time`, under a force with no closed form."""
    point, half_step, velocity = setup.point, setup.dt / 2, state["velocity"].copy()
    features = features_to_resolve(point, setup.dt, moves_body=False)
    tick = half_step / TICKS_PER_HALF_STEP
    rules = SubstepRules(features, SHORTEST_SUBSTEP * tick, tick, swing_time=0.0, moves_body=False)
    time_left = np.full(len(velocity), half_step)
    trial_span = np.full(len(velocity), half_step)
    for _ in range(MOST_SUBSTEPS):
        rows = np.flatnonzero((time_left > 0) & (state["status"] == Status.OK))
        if not rows.size:
            return velocity
        now = time + (half_step - time_left[rows])
        here = PathStart(velocity[rows], state["position"][rows], now)
        substep, trial_span[rows], state["status"][rows] = plan_substep(
            point, rules, here, time_left[rows], trial_span[rows]
        )
        velocity[rows] = substep.velocity_at(substep.duration)
        time_left[rows] -= substep.duration
    state["status"][time_left > 0] = Status.TOO_STIFF
    return velocity


def _kick(setup: Setup, state: State, numbers: RandomNumbers) -> None:
    """The thermostat: solve m du = -gamma_th (u - swim) dt + sqrt(2 gamma_th kT) dW over a step.

    With c = exp(-gamma_th dt / m) and a standard normal xi for each axis, the exact solution is

        u' = c u + sqrt((1 - c^2) kT / m) xi + (1 - c) swim

    `swim` is a swimmer's own velocity. Its heading stands still during the kick, and then turns.
    """
    shape = state["disk_velocity"].shape
    all_normals = numbers.normals(THERMOSTAT, 2 * setup.point.disks_held).reshape(shape)
    for gas in gases_of(setup.point):
        own, normals = gas.point, all_normals[:, gas.members]
        velocity = state["disk_velocity"][:, gas.members]  # a view, so the state changes with it
        damping = own.gamma_th * setup.dt / own.disk_mass
        kick = own.reservoir.noise_speed * math.sqrt(-math.expm1(-2 * damping))

        velocity *= math.exp(-damping)
        if HARD_DISKS.is_controlled(setup):
            _innovations.add_innovations(setup, state, gas, kick, normals)
        velocity += kick * normals
        if own.swim_speed:
            heading = state["heading"][:, gas.members]
            swim = own.swim_speed * _state.unit_vectors(heading)
            velocity += -math.expm1(-damping) * swim
            heading += _turns_of_headings(setup, gas, numbers)


def _turns_of_headings(setup: Setup, gas: GasInState, numbers: RandomNumbers) -> Floats:
    """How far each swimmer turns in a step, by rotational diffusion and by tumbling [radians]."""
    disks = setup.point.disks_held
    normals = numbers.normals(TURNING, disks)[:, gas.members]
    turns = math.sqrt(2 * gas.point.turn_rate * setup.dt) * normals
    tumble_chance = -math.expm1(-gas.point.tumble_rate * setup.dt)
    if tumble_chance:
        # One uniform number decides whether a disk tumbles, and if it does, by what angle.
        share = numbers.uniforms(TUMBLING, disks)[:, gas.members] / tumble_chance
        turns += np.where(share < 1, math.tau * share, 0)
    return turns


def _fly(point: Point, state: State, dt: float) -> None:
    """Move the disks and the body for dt, through all their collisions.

    Each pass of the loop takes every replica to its own next collision, or to the end of the step.
    """
    count, disks = len(state["velocity"]), point.disks_held
    flying = np.arange(count)  # the replicas that have yet to reach the end
    time_left = np.full(count, dt)
    # Each disk's prediction. A partner is another disk, or else `disks` plus the number of an edge.
    wait = np.zeros((count, disks))
    partner = np.zeros((count, disks), np.intp)
    is_stale = np.ones((count, disks), bool)
    repeats_before_step = state["repeat_collisions"].copy()

    for _ in range(MOST_COLLISIONS * disks):
        flying = _halt_the_fast(point, state, flying, dt)
        wait[is_stale], partner[is_stale] = next_collisions(point, state, is_stale, dt)
        is_stale[:] = False

        # Move on to the soonest collision.
        disk = wait[flying].argmin(axis=1)
        collides = wait[flying, disk] < time_left[flying]
        time = np.minimum(wait[flying, disk], time_left[flying])
        _move_freely(point, state, flying, time)
        time_left[flying] -= time
        wait[flying] -= time[:, None]
        flying, disk = flying[collides], disk[collides]
        if len(flying) == 0:
            return

        # Carry it out.
        other = partner[flying, disk]
        is_pair, is_hit = other < disks, other >= disks
        for gas in gases_of(point):
            pairs, hits = is_pair & gas.holds(disk), is_hit & gas.holds(disk)
            collide_pairs(gas, state, flying[pairs], disk[pairs], other[pairs])
            edge = other[hits] - disks
            collide_with_body(gas, state, flying[hits], disk[hits], edge, repeats_before_step)

        # Both partners have new paths, which spoils their predictions and those that name them.
        is_stale[flying] = (partner[flying] == disk[:, None]) | (partner[flying] == other[:, None])
        is_stale[flying, disk] = True
        is_stale[flying[is_pair], other[is_pair]] = True
        is_stale[flying[is_hit]] = True  # the body has recoiled, and any disk may now meet it
    state["status"][flying] = Status.JAMMED


def _halt_the_fast(point: Point, state: State, flying: Indices, dt: float) -> Indices:
    """Halt the replicas in which something could meet a second periodic image. Return the rest."""
    fastest_disk = np.abs(state["disk_velocity"][flying]).max(axis=(1, 2))
    fastest_part = _state.top_speed(point, _state.placement(point, state, flying))
    travel = np.maximum(fastest_disk, fastest_part) * dt
    is_safe = travel <= LONGEST_TRAVEL * scales.flight_room(point)
    state["status"][flying[~is_safe]] = Status.TOO_FAST
    return flying[is_safe]


def _move_freely(point: Point, state: State, replica: Indices, time: Floats) -> None:
    """Move the disks and the body at constant velocity, for each replica's own time."""
    moved = state["disk_position"][replica] + state["disk_velocity"][replica] * time[:, None, None]
    state["disk_position"][replica] = wrapped(moved, point.box)
    _state.move_body(point, state, replica, time)

"""One step of the body among hard disks."""

import math

import numpy as np

from gpusim.backends.base import DISK_TOTALS, Status
from gpusim.backends.numpy import _control, _random
from gpusim.backends.numpy._arrays import BODY_SUMS, State
from gpusim.backends.numpy._drives import driven_velocity, kinetic_gain
from gpusim.backends.numpy._flight import fly
from gpusim.backends.numpy._legs import kicked
from gpusim.backends.schemes import HARD_DISKS
from gpusim.kernels.physics.random import DRIVE_ANGLE, THERMOSTAT
from gpusim.model import Setup


def start(setup: Setup, first_replica: int, count: int) -> State:
    """The very replicas that the other backends start from."""
    placed = HARD_DISKS.start(setup, first_replica, count)
    snapshot = HARD_DISKS.snapshot(setup, placed)
    return {
        "disk_position": snapshot.disk_position,
        "disk_velocity": snapshot.disk_velocity,
        "position": snapshot.body_position,
        "place": snapshot.body_position.copy(),  # in the box, where it keeps all its digits
        "velocity": snapshot.body_velocity,
        "angle": _random.angle(placed["angle"]),
        "last_hitter": np.full(count, -1),
        **{name: np.zeros(count) for name in (*BODY_SUMS, *DISK_TOTALS, "status")},
    }


def replicas_at_once(setup: Setup) -> int:
    return max(2**14 // setup.point.disks, 1)


def take_step(setup: Setup, state: State, noise: _random.Noise) -> None:
    """The thermostat and then the flight, between two halves of the drive."""
    point, dt = setup.point, setup.dt
    _drive_for_half_a_step(setup, state, noise.step)
    if point.gamma_th > 0:
        _thermostat(setup, state, noise)
    fly(point, state, dt)
    if point.has_angle:
        state["angle"] += math.sqrt(2 * point.d_phi * dt) * noise.normals(DRIVE_ANGLE, 1)[:, 0]
    _drive_for_half_a_step(setup, state, noise.step + 1)
    state["square_velocity_integral"] += state["velocity"] ** 2 * dt


def _drive_for_half_a_step(setup: Setup, state: State, step: int) -> None:
    point, before, time = setup.point, state["velocity"], setup.time_at(step)
    if point.closed_form:
        after = driven_velocity(point.closed_form, point.mass, before, state["angle"], setup.dt / 2)
    else:
        after = kicked(point, before, state["position"], time, setup.dt / 2)
    state["status"][~np.isfinite(after)] = Status.NOT_FINITE
    state["velocity"] = np.where(np.isfinite(after), after, before)
    state["drive_work"] += kinetic_gain(point, before, state["velocity"])


def _thermostat(setup: Setup, state: State, noise: _random.Noise) -> None:
    """The exact solution, over a step, of m dv = -gamma_th v dt + sqrt(2 gamma_th kT) dW."""
    point, velocity = setup.point, state["disk_velocity"]
    lapse = point.gamma_th * setup.dt / point.disk_mass
    normals = noise.normals(THERMOSTAT, 2 * point.disks).reshape(velocity.shape)
    velocity *= math.exp(-lapse)
    kick = point.disk_speed * math.sqrt(-math.expm1(-2 * lapse))
    if HARD_DISKS.is_controlled(setup):
        _control.add_surprises(setup, state, velocity, kick, normals)
    velocity += kick * normals

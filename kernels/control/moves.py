"""The random moves of disks, kicks and sleeps, as the body sees them: along its own axes."""

from typing import NamedTuple

from numpy import float32

from gpusim.kernels.jit import device
from gpusim.kernels.physics.motion import Disk, Frame, Pair, along_axes, from_centre, velocity_at
from gpusim.kernels.records import Record


class Kick(NamedTuple):
    """The thermostat has damped the disk's velocity, and is about to add kick * normals."""

    place: Pair
    velocity: Pair  # relative to the body
    body_velocity: Pair  # at that place
    normals: Pair
    measured_velocity: float32  # the body's, along x or angular


class Sleep(NamedTuple):
    """Where a sleeper wakes and its damped velocity there, each as a mean and a random change."""

    place: Pair
    velocity: Pair  # relative to the body
    shift: Pair
    kick: Pair
    measured_velocity: float32


@device
def kick_as_seen(body: Frame, damped: Disk, normals: Pair) -> Kick:
    apart = from_centre(body, damped)
    body_vx, body_vy = velocity_at(body, apart)
    return Kick(
        along_axes(body, apart[0], apart[1]),
        along_axes(body, damped.vx - body_vx, damped.vy - body_vy),
        along_axes(body, body_vx, body_vy),
        along_axes(body, normals[0], normals[1]),
        _measured_velocity(body),
    )


@device
def mean_waking_place(body: Frame, propagator: Record, sleeper: Disk) -> Pair:
    """From the body's centre, along the box's axes."""
    x, y = from_centre(body, sleeper)
    return x + propagator.coast * sleeper.vx, y + propagator.coast * sleeper.vy


@device
def sleep_as_seen(
    point: Record, body: Frame, propagator: Record, sleeper: Disk, normals: tuple[Pair, Pair]
) -> Sleep:
    """`sleep.levels` defines the normals a and b."""
    apart, (a, b) = mean_waking_place(body, propagator, sleeper), normals
    drag, spread = propagator.drag, propagator.spread
    retention, kick = point.retention * propagator.retention, point.retention * propagator.kick
    body_vx, body_vy = velocity_at(body, apart)
    return Sleep(
        along_axes(body, apart[0], apart[1]),
        along_axes(body, retention * sleeper.vx - body_vx, retention * sleeper.vy - body_vy),
        along_axes(body, drag * a[0] + spread * b[0], drag * a[1] + spread * b[1]),
        along_axes(body, kick * a[0], kick * a[1]),
        _measured_velocity(body),
    )


@device
def _measured_velocity(body: Frame) -> float32:
    return body.vx + body.angular_velocity  # one of which is 0

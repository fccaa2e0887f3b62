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


class Jump(NamedTuple):
    """What a whole sleep does to a particle, along the box's axes."""

    travel: Pair  # on average
    velocity: Pair
    shift: Pair  # the random change in each of those
    kick: Pair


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
def sleep_as_seen(point: Record, body: Frame, mean_place: Pair, jump: Jump) -> Sleep:
    """`mean_place` is from the body's centre, along the box's axes."""
    retention, (body_vx, body_vy) = point.retention, velocity_at(body, mean_place)
    vx, vy = retention * jump.velocity[0] - body_vx, retention * jump.velocity[1] - body_vy
    return Sleep(
        along_axes(body, mean_place[0], mean_place[1]),
        along_axes(body, vx, vy),
        along_axes(body, jump.shift[0], jump.shift[1]),
        along_axes(body, retention * jump.kick[0], retention * jump.kick[1]),
        _measured_velocity(body),
    )


@device
def _measured_velocity(body: Frame) -> float32:
    return body.vx + body.angular_velocity  # one of which is 0

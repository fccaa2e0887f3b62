"""The body's part of a step among disks, and the taking of samples.

Every time loop with disks or point particles takes a step in this order:

1. `begin_step`: the drive acts for half a step.
2. The thermostat kicks each disk.
3. The collisions within the step's flight are taken, in the order of their times.
4. `end_step`: the body is moved to the flight's end, and the drive acts for the other half.

Samples are taken between steps: first of each gas, by `sums.add_square_speed`, and then of the
body. The first one ends the burn-in, and sets every sum to 0.
"""

from numpy import float32, int64

from gpusim.kernels import bodies, records
from gpusim.kernels.arguments import System
from gpusim.kernels.bodies.answers import Bounds
from gpusim.kernels.jit import device
from gpusim.kernels.physics.drive import drive_after_flight, drive_before_flight, turn_propulsion
from gpusim.kernels.physics.sums import copy_sums, reset_sums
from gpusim.kernels.records import Array, Record


@device
def begin_step(system: System, replica: Record) -> None:
    """The first half of the drive, after which the body is ready to fly."""
    drive_before_flight(system.point, system.program, replica)
    bodies.begin_flight(system, replica)
    halt_if_too_fast(system.point, replica, body_speed(system, replica))


@device
def end_step(system: System, replica: Record) -> None:
    """The body's flight, once its collisions are taken, and the second half of the drive."""
    bodies.advance(system, replica)
    turn_propulsion(system.point, replica)
    replica.step += 1
    drive_after_flight(system.point, system.program, replica)
    velocity = bodies.measured_velocity(system, replica)
    replica.square_velocity_sum += velocity * velocity


@device
def body_bounds(system: System, replica: Record) -> Bounds:
    """A rectangle that holds the body in this step, until its next hit."""
    return bodies.bounds(system, bodies.pose_of(system, replica))


@device
def body_speed(system: System, replica: Record) -> float32:
    """The greatest speed along x or y of any part of the body [length/time]."""
    return bodies.top_speed(system, bodies.pose_of(system, replica))


@device
def halt_if_too_fast(point: Record, replica: Record, speed: float32) -> None:
    """Halt the replica if something at this speed could meet a second periodic image."""
    if speed > point.top_speed:
        replica.status = records.TOO_FAST


@device
def take_sample(system: System, replica: Record, samples: Array) -> None:
    """Record the sample that is due."""
    fill_sample(system, replica, samples[next_sample(system.point, replica)])


@device
def fill_sample(system: System, replica: Record, sample: Record) -> None:
    """Record the body. The first sample ends the burn-in."""
    if replica.step == system.point.burn_in_steps:
        replica.origin = replica.position
        replica.origin_velocity = replica.velocity
        reset_sums(replica)
    sample.position = replica.position - replica.origin
    sample.velocity = bodies.measured_velocity(system, replica)
    bodies.complete_sample(system, replica, sample)
    copy_sums(replica, sample)


@device
def next_sample(point: Record, replica: Record) -> int64:
    """The row for the sample that is due. It also schedules the one after."""
    replica.next_sample_row += 1
    replica.next_sample_step += point.steps_per_sample
    return replica.next_sample_row - 1

"""The body's part of a step, and the taking of samples."""

from numpy import float32, float64

from gpusim.kernels import records
from gpusim.kernels.jit import device
from gpusim.kernels.physics.drive import drive_after_flight, drive_before_flight, turn_propulsion
from gpusim.kernels.physics.motion import body_moved
from gpusim.kernels.records import Array, Record


@device
def begin_step(point: Record, body: Record) -> None:
    """The first half of the drive."""
    drive_before_flight(point, body)
    halt_if_too_fast(point, body, abs(float32(body.velocity)))


@device
def end_step(point: Record, program: Array, body: Record) -> None:
    """The body's flight, once its collisions are taken, and the second half of the drive."""
    body.position = body_moved(body.position, body.velocity)
    turn_propulsion(point, body)
    body.step += 1
    drive_after_flight(point, program, body)
    body.square_velocity_sum += body.velocity * body.velocity


@device
def halt_if_too_fast(point: Record, replica: Record, speed: float32) -> None:
    if speed > point.top_speed:
        replica.status = records.TOO_FAST


@device
def take_sample(point: Record, body: Record, samples: Array, disk_square_speed: float64) -> None:
    """Record the body, given the sum of v^2 over the disks. The first sample ends the burn-in."""
    if body.step == point.burn_in_steps:
        body.origin, body.start_velocity = body.position, body.velocity
        body.control_0 = body.control_1 = body.control_2 = 0
        body.square_velocity_sum = body.drive_gain = body.virial = 0.0
        body.body_collisions = body.repeat_collisions = body.disk_collisions = 0
    else:
        body.disk_square_speed_sum += disk_square_speed
    write_sample(point, body, samples, float64(body.position - body.origin))


@device
def write_sample(point: Record, body: Record, samples: Array, position: float64) -> None:
    sample = samples[body.next_sample_row]
    sample.position = position
    sample.velocity = body.velocity
    body.next_sample_row += 1
    body.next_sample_step += point.steps_per_sample

"""The time loop of one replica in the ideal reservoir."""

from numpy import float32, float64, int32, int64, uint32

from gpusim.kernels import records
from gpusim.kernels.ideal import hits, legs
from gpusim.kernels.ideal.flows import HALF, TWO, ZERO, Flight, steady_flight
from gpusim.kernels.ideal.propulsion import propelled_flight
from gpusim.kernels.ideal.records import TOP_SPEED
from gpusim.kernels.jit import device
from gpusim.kernels.physics import random
from gpusim.kernels.physics.body import write_sample
from gpusim.kernels.physics.collisions import body_impulse
from gpusim.kernels.records import Array, Record


@device
def advance_replica(
    point: Record, edges: Array, program: Array, body: Record, samples: Array, stop: int64
) -> None:
    """Advance to step `stop`, within the allowance of `flight.effort`."""
    while body.status == records.OK:
        if body.step == body.next_sample_step:
            if body.step == point.burn_in_steps:
                body.origin = body.position
                body.position = body.square_velocity_integral = body.drive_gain = 0.0
                body.body_collisions = 0
            write_sample(point, body, samples, body.position)
        if body.step == stop or body.allowance <= 0:
            break
        _take_step(point, edges, program, body)


@device
def _take_step(point: Record, edges: Array, program: Array, body: Record) -> None:
    """Candidates have no memory, so a wait may be cut short anywhere and drawn afresh."""
    stream, step = random.stream_of(point, body), body.step
    now, draw, collisions, reach = int32(0), uint32(0), int32(0), point.ticks_per_step
    # The step is summed apart, so that a large total is rounded only once for it.
    velocity, distance, square, gain = body.velocity, float64(0), float64(0), float64(0)
    kept = body.stack  # which no program needs between two legs
    if body.effort:
        distance, square, gain, body.effort = kept[0], kept[1], kept[2], 0
        now, draw, reach = int32(kept[3]), uint32(kept[4]), int32(kept[5])
    last_draw = uint32(draw + 2 * min(body.allowance, 2**29))
    body.allowance += draw >> 1
    while now < point.ticks_per_step and draw != last_draw:
        before = float32(velocity)
        if abs(before) > float32(TOP_SPEED):
            body.status = records.TOO_FAST
            break
        bound, span = hits.speed_bound(point, abs(before), int32(point.ticks_per_step - now))
        leg = legs.still_leg(span)
        if point.drive >= records.PROGRAM:
            start = velocity, distance, now
            leg, reach = legs.plan_leg(point, program, body, start, span, reach)
            bound, span = legs.top_speed(leg, before), legs.duration(leg)
            if body.status != records.OK:
                break
        choices = random.random_words(stream, random.IDEAL_RESERVOIR, step, draw)
        wait = hits.exponential(choices[0]) / hits.candidate_rate(point, bound) + HALF
        has_candidate = wait < float32(span)
        end = int32(now + (int32(wait) if has_candidate else span))

        change, moved, squared = _fly(point, body, leg, before, now, end)
        velocity = float64(0) if change == -before else velocity + float64(change)
        distance, square = distance + float64(moved), square + float64(squared)
        gain += float64(change * (TWO * before + change))

        if has_candidate:
            speeds = random.random_words(stream, random.IDEAL_RESERVOIR, step, draw | uint32(1))
            closing, normal_x = hits.try_candidate(
                point, edges, before + change, bound, choices, speeds
            )
            impulse = body_impulse(point, closing, normal_x)
            velocity -= float64(point.mass_ratio * impulse * normal_x)
            collisions = int32(collisions + int32(closing > ZERO))
        now, draw = end, uint32(draw + uint32(2))
    body.velocity = velocity
    body.body_collisions += collisions
    body.allowance -= draw >> 1
    if now < point.ticks_per_step and body.status == records.OK:
        kept[0], kept[1], kept[2], body.effort = distance, square, gain, draw
        kept[3], kept[4], kept[5] = now, draw, reach
        return
    body.position += distance
    body.square_velocity_integral += square
    body.drive_gain += gain
    body.step += 1


@device
def _fly(
    point: Record, body: Record, leg: legs.Leg, velocity: float32, start: int32, end: int32
) -> Flight:
    if point.drive >= records.PROGRAM:
        return legs.leg_flight(leg, velocity, int32(end - start))
    if point.drive == records.TURNING:
        return propelled_flight(point, body, velocity, start, end)
    return steady_flight(point, velocity, float32(int32(end - start)))

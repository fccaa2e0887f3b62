"""A program's drive among disks: the midpoint rule, from one flight to the next.

The body stands still meanwhile, as in velocity Verlet, so x and t are those of the step's end.
Most flights have no hit, so each kick is planned a step ahead. A processor then works on it beside
the flight, instead of waiting for it.
"""

from numpy import float64, int64

from gpusim.kernels import records
from gpusim.kernels.formula.functions import sign
from gpusim.kernels.formula.machine import acceleration, halt_unless_finite, moment_at
from gpusim.kernels.jit import strict_device
from gpusim.kernels.physics.motion import body_moved
from gpusim.kernels.records import Array, Record


@strict_device
def between_flights(point: Record, program: Array, body: Record) -> float64:
    """The velocity after half a step. That after the whole is left in `next_velocity`."""
    start, half, whole, tries = body.velocity, body.planned_half, body.planned_whole, 0
    if start != body.next_velocity or body.step <= 1:
        whole, tries = start, 2  # the first finds the midpoint for the second
    while True:
        midpoint, result, position = 0.5 * (start + whole), half, body.position
        if tries == 0:
            if halt_unless_finite(body, abs(half) + abs(whole)):
                return start
            body.next_velocity, midpoint = whole, whole + 0.5 * (whole - start)
            start, position = whole, body_moved(position, whole)
        step = body.step + (tries == 0)
        half, whole = _kicked(point, program, body, (start, position, step), midpoint)
        if tries == 0:
            body.planned_half, body.planned_whole = half, whole
            return result
        tries -= 1


@strict_device
def _kicked(
    point: Record,
    program: Array,
    body: Record,
    state: tuple[float64, int64, int64],
    midpoint: float64,
) -> tuple[float64, float64]:
    """The velocity after half a step, and after a whole one."""
    start, position, step = state
    moment = moment_at(point, program, body, float64(position), float64(step - point.burn_in_steps))
    change = acceleration(point, program, body, moment, midpoint, sign(start))
    half, whole = start + 0.5 * change, start + change
    if point.drive == records.STICKY_PROGRAM and start * whole < 0:
        stop = -start / change
        onward = acceleration(point, program, body, moment, float64(0), float64(0))
        return half if stop > 0.5 else onward * (0.5 - stop), onward * (1 - stop)
    return half, whole

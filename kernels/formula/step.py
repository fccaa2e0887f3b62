"""A program's drive among disks: the midpoint rule, from one flight to the next.

The body stands still meanwhile, as in velocity Verlet, so x and t are those of the step's end.
"""

from numpy import float64

from gpusim.kernels import records
from gpusim.kernels.formula.functions import sign
from gpusim.kernels.formula.machine import acceleration, halt_unless_finite, moment_at
from gpusim.kernels.jit import strict_device
from gpusim.kernels.records import Array, Record


@strict_device
def between_flights(point: Record, program: Array, body: Record) -> tuple[float64, float64]:
    """The velocity after half a step, and after a whole one."""
    time, start = float64(body.step - point.burn_in_steps), body.velocity
    moment, side = moment_at(point, program, body, float64(body.position), time), sign(start)
    first = acceleration(point, program, body, moment, start, side)
    second = acceleration(point, program, body, moment, start + 0.5 * first, side)
    half, whole = start + 0.25 * (first + second), start + second
    if point.drive == records.STICKY_PROGRAM and side * whole < 0:
        stop, onward = (
            -start / second,
            acceleration(point, program, body, moment, float64(0), float64(0)),
        )
        half, whole = half if stop > 0.5 else onward * (0.5 - stop), onward * (1 - stop)
    if halt_unless_finite(body, abs(half) + abs(whole)):
        return start, start
    return half, whole

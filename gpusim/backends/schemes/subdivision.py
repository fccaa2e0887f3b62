"""How a step in the ideal reservoir is cut up, for the kernels and the numpy backend alike.

The hits there are exact at any step. But three things need shorter stretches of time: the bound on
the body's speed that the thinning of hits relies on, the turns of an active Brownian drive's angle,
and the substeps under a force with no closed form. See docs/numerics.md.
"""

import math
from dataclasses import dataclass

from gpusim.errors import InputError
from gpusim.model import Flow, Point, Setup, scales

TICKS = 2**30 - 1  # in a step, at most; the turn after its last must still fit in an int32
MOST_PIECES = 2**20  # into which a drive may cut a step
LARGEST_PUSH = 100  # the most that the body may gain within one horizon, in a disk's thermal speeds
ANGLE_ERROR = 4e-4  # relative, in the active Brownian drive's share of <v^2>
# For a force with no closed form:
LONGEST_SUBSTEP = 0.2  # radians of its fastest wave
SHORTEST_SUBSTEP = 0.003  # of its shortest time scale
# A body that oscillates in a potential loses a little energy in each substep. Those shorter than
# this share of its relaxation time in the gas must therefore be smoother than others.
SWING_TIME = 0.002


@dataclass(frozen=True)
class Subdivision:
    """The stretches of time within one step of the ideal reservoir, in the scan's units."""

    tick: float  # the kernels' unit of time: about a billionth of the step
    # Within a time t <= horizon, a built-in drive adds at most t (growth |v| + push) to the speed.
    horizon: float
    growth: float  # [1/time]
    push: float  # [velocity/time]
    # For a force with no closed form; see `kernels.formula.substeps`.
    shortest_substep: float
    swing_time: float
    # For the active Brownian drive, whose angle holds still between turns at equal intervals.
    turns: int  # in a step
    angle_spread: float  # the standard deviation of one turn [radians]
    propulsion: float  # the force's amplitude

    @classmethod
    def of(cls, setup: Setup) -> "Subdivision":
        """Raises InputError for a drive that would cut a step into too many pieces."""
        point, motion = setup.point, scales.motion_scales(setup.point)
        turns = max(math.ceil(setup.dt * _turn_rate(point)), 1)
        angle_spread, propulsion = _turn_and_force(setup, turns)

        gain, push = _fastest_gain(point, propulsion)
        substep_rate = motion.wave_rate / LONGEST_SUBSTEP
        largest_push = LARGEST_PUSH * point.gas_velocity
        horizon = 1 / max(1 / setup.dt, gain, substep_rate, push / largest_push)
        if max(turns, setup.dt / horizon, setup.dt * motion.smooth_rate) > MOST_PIECES:
            key = point.drive.kind.keys[0] if point.drive.kind.keys else "formula"
            raise InputError(
                "The drive is too strong for the ideal reservoir to follow. "
                f'Weaken "{key}" or shorten "sample_interval".'
            )

        ticks_per_turn = TICKS // turns
        tick = setup.dt / (ticks_per_turn * turns)
        force = point.total_force
        return cls(
            tick=tick,
            horizon=horizon,
            growth=math.expm1(gain * horizon) / horizon,  # the chord above the exponential
            push=push,
            shortest_substep=max(SHORTEST_SUBSTEP / max(motion.drive_rate, 1 / horizon), tick),
            swing_time=SWING_TIME * force.time_unit if "x" in force.variables else 0.0,
            turns=turns,
            angle_spread=angle_spread,
            propulsion=propulsion,
        )


def sweep_rate(point: Point) -> float:
    """The disks that the body sweeps up as it moves on by one unit of its position."""
    return sum(own.density * own.body.surface.frontage for own in point.per_reservoir)


def _fastest_gain(point: Point, propulsion: float) -> tuple[float, float]:
    """The gain [1/time] and push [velocity/time] with which d|v|/dt <= gain |v| + push.

    Both are 0 for a force with no closed form, whose substeps give their own bound.
    """
    if not point.drive.closed_form:
        return 0.0, 0.0
    flow, rate, _, load = point.drive.closed_form
    mass = point.body.generalised_mass
    if flow in (Flow.UNIFORM, Flow.TURNING):
        force = propulsion if flow == Flow.TURNING else rate
        return 0.0, (abs(force) + abs(load)) / mass
    pumping = max(-rate, 0) / mass  # only a negative friction speeds the body up
    return (0.0, pumping) if flow == Flow.DRY else (pumping, 0.0)


def _turn_rate(point: Point) -> float:
    """How often the active Brownian angle must turn, to keep within ANGLE_ERROR [1/time].

    Turns that are h apart make the relative error lambda h min(d_phi h / 12, 1 / 3) at most, where
    lambda is the body's relaxation rate. This solves that for 1 / h.
    """
    if not point.drive.propulsion:
        return 0.0
    # On a fast body, the gas's drag exceeds gamma v by at most this times v^2.
    quadratic_drag = sum(2 * own.disk_inertia * sweep_rate(own) for own in point.per_reservoir)
    force, mass = abs(point.drive.propulsion), point.body.generalised_mass
    # The root mean square speed that the drive gives the body, in linear response.
    linear_speed = force / math.sqrt(2 * point.gamma * (point.gamma + mass * point.d_phi))
    speed = min(linear_speed, scales.cruising_speed(point))
    relaxation_rate = (point.gamma + 2 * quadratic_drag * speed) / mass
    demand = relaxation_rate / ANGLE_ERROR
    return min(math.sqrt(demand * point.d_phi / 12), demand / 3)


def _turn_and_force(setup: Setup, turns: int) -> tuple[float, float]:
    """The spread of a turn [radians] and the force's amplitude, for so many turns in a step.

    Together they give the force's autocorrelation its true integral over time. With turns h apart
    and l = d_phi h, each turn must take away the share 2 l / (2 + l) of the correlation. Beyond
    l = 2 even all of it is too little, and the force is scaled down instead.
    """
    lapse = setup.point.d_phi * setup.dt / turns
    lost_correlation = min(2 * lapse / (2 + lapse), 1 - 1e-9)
    angle_spread = math.sqrt(-2 * math.log1p(-lost_correlation))
    return angle_spread, setup.point.drive.propulsion / math.sqrt(max(lapse / 2, 1))

"""How a step in the ideal reservoir is cut up."""

import math
from dataclasses import dataclass

from gpusim.errors import InputError
from gpusim.model import Flow, Point, Setup, scales

TICKS = 2**30 - 1  # in a step, at most; the turn after its last must still fit in an int32
MOST_PIECES = 2**20  # into which a drive may cut a step
LARGEST_PUSH = 100  # thermal speeds of a disk, gained within one horizon
ANGLE_ERROR = 4e-4  # relative, in the active Brownian drive's share of <v^2>
# For a force with no closed form:
LONGEST_SUBSTEP = 0.2  # radians of its fastest wave
SHORTEST_SUBSTEP = 0.003  # of its shortest time scale
SWING_TIME = 0.002  # of the body's relaxation time in the gas


@dataclass(frozen=True)
class Subdivision:
    """How a step is cut up, in physical units.

    For t within `horizon`, the drive adds at most t (growth |v| + push) to the body's speed. The
    active Brownian angle turns `turns` times in a step, each time by a normal of `angle_spread`.
    """

    tick: float
    horizon: float
    shortest_substep: float
    swing_time: float
    growth: float
    push: float
    turns: int
    angle_spread: float
    propulsion: float

    @classmethod
    def of(cls, setup: Setup) -> "Subdivision":
        point = setup.point
        turns = max(math.ceil(setup.dt * _turn_rate(point)), 1)
        # With this much correlation left after a turn, the force's correlation has its true
        # integral. If none is still too much, the force is scaled down instead.
        lapse = point.d_phi * setup.dt / turns
        angle_spread = math.sqrt(-2 * math.log1p(-min(2 * lapse / (2 + lapse), 1 - 1e-9)))
        propulsion = point.drive.propulsion / math.sqrt(max(lapse / 2, 1))

        gain, push = _fastest_gain(point, propulsion)
        substeps = scales.motion(point).wave_rate / LONGEST_SUBSTEP
        largest_push = LARGEST_PUSH * point.gas_velocity
        horizon = 1 / max(1 / setup.dt, gain, substeps, push / largest_push)
        stiffness = scales.motion(point).smooth_rate
        if max(turns, setup.dt / horizon, setup.dt * stiffness) > MOST_PIECES:
            raise InputError(
                "The drive is too strong for the ideal reservoir to follow. "
                f'Weaken "{(*point.drive.kind.keys, "formula")[0]}" or shorten "sample_interval".'
            )
        growth = math.expm1(gain * horizon) / horizon  # the chord above the exponential
        tick = setup.dt / (TICKS // turns * turns)
        shortest_substep = max(
            SHORTEST_SUBSTEP / max(scales.motion(point).drive_rate, 1 / horizon), tick
        )
        force = point.total_force
        swing_time = SWING_TIME * force.time_unit * ("x" in force.variables)
        return cls(
            tick,
            horizon,
            shortest_substep,
            swing_time,
            growth,
            push,
            turns,
            angle_spread,
            propulsion,
        )


def sweep_rate(point: Point) -> float:
    """Disks swept up for each unit of the body's position."""
    return sum(own.density * own.body.surface.frontage for own in point.per_reservoir)


def _fastest_gain(point: Point, propulsion: float) -> tuple[float, float]:
    """The body's speed grows no faster than gain |v| + push. Under a program, substeps bound it."""
    if not point.drive.closed_form:
        return 0.0, 0.0
    (flow, rate, _, load), mass = point.drive.closed_form, point.body.generalised_mass
    if flow in (Flow.UNIFORM, Flow.TURNING):
        return 0.0, (abs(propulsion if flow == Flow.TURNING else rate) + abs(load)) / mass
    pumping = max(-rate, 0) / mass
    return (0.0, pumping) if flow == Flow.DRY else (pumping, 0.0)


def _turn_rate(point: Point) -> float:
    """Turns h apart err by at most h min(d_phi h / 12, 1 / 3) times the body's relaxation rate."""
    if not point.drive.propulsion:
        return 0.0
    # The drag grows by at most this times v^2.
    ram = sum(2 * own.disk_inertia * sweep_rate(own) for own in point.per_reservoir)
    force, mass = abs(point.drive.propulsion), point.body.generalised_mass
    linear_speed = force / math.sqrt(2 * point.gamma * (point.gamma + mass * point.d_phi))
    speed = min(linear_speed, scales.cruising_speed(point))
    demand = (point.gamma + 2 * ram * speed) / mass / ANGLE_ERROR
    return min(math.sqrt(demand * point.d_phi / 12), demand / 3)

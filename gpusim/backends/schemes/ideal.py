"""The ideal reservoir, sampled hit by hit."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpusim.backends.base import body_totals
from gpusim.backends.batch import new_replicas, state_of
from gpusim.backends.schemes.parameters import (
    as_table,
    clock_fields,
    hit_fields,
    key_fields,
    padded_table,
    reservoir_table,
)
from gpusim.backends.schemes.programs import Program, features_to_resolve, program_of, program_table
from gpusim.backends.schemes.scheme import State, StateRecords
from gpusim.errors import InputError
from gpusim.kernels.arguments import Tables
from gpusim.kernels.cpu.ideal import equilibrate
from gpusim.kernels.ideal import records
from gpusim.kernels.records import SAMPLE
from gpusim.kernels.reservoirs import Reservoirs
from gpusim.model import Flow, Point, Setup, scales
from gpusim.model.dimensions import Units

TICKS = 2**30 - 1  # in a step, at most; the turn after its last must still fit in an int32
MOST_PIECES = 2**20  # into which a drive may cut a step
LARGEST_PUSH = 100  # thermal speeds of a disk, gained within one horizon
ANGLE_ERROR = 4e-4  # relative, in the active Brownian drive's share of <v^2>
# For a force with no closed form:
LONGEST_SUBSTEP = 0.2  # radians of its fastest wave
SHORTEST_SUBSTEP = 0.003  # of its shortest time scale
SWING_TIME = 0.002  # of the body's relaxation time in the gas
PROPOSAL_COST, SUBSTEP_COST, TURN_COST = 16, 24, 3  # disk-steps


class IdealReservoir:
    name = "ideal"

    def records(self, point: Point) -> StateRecords:
        return StateRecords(records.REPLICA, {}, SAMPLE)

    def start(self, setup: Setup, first_replica: int, count: int) -> State:
        replicas = new_replicas(records.REPLICA, first_replica, count)
        equilibrate(self.tables([setup]).points, replicas)
        if setup.point.start_velocity is not None:
            replicas["velocity"] = setup.point.start_velocity / setup.point.gas_velocity
        return state_of(replicas)

    def tables(self, setups: Sequence[Setup], cells_limit: int | None = None) -> Tables:
        edges = padded_table([_edges(setup.point) for setup in setups])
        programs = program_table([_program(setup.point, Subdivision.of(setup)) for setup in setups])
        rows = [_point(setup, self.units(setup)) for setup in setups]
        tables = Tables(as_table(rows, records.POINT), edges, programs)
        if _has_even_edges(setups[0].point):
            return tables
        gases = [
            [row | _gas(setup, own, self.units(setup)) for own in setup.point.per_reservoir]
            for row, setup in zip(rows, setups, strict=True)
        ]
        unused = np.zeros((len(setups), 2, 1), edges.dtype)  # the grid point's edges serve both
        return tables._replace(reservoirs=Reservoirs(reservoir_table(gases, records.POINT), unused))

    def units(self, setup: Setup) -> Units:
        point, tick = setup.point, Subdivision.of(setup).tick
        speed, velocity = point.disk_speed, point.gas_velocity
        return Units(point.disk_mass, speed * tick, tick, speed, velocity * tick, velocity)

    def totals(self, setup: Setup, state: State) -> dict[str, NDArray[Any]]:
        point, units = setup.point, self.units(setup)
        gain = state["drive_gain"] * (point.body.generalised_mass * units.velocity**2 / 2)
        displacement, origin = state["position"] * units.position, state["origin"] * units.position
        square = state["square_velocity_integral"] * (units.position * units.velocity)
        return {"square_velocity_integral": square} | body_totals(point, gain, displacement, origin)

    def edge_numbers(self, setup: Setup) -> list[NDArray[np.intp]]:
        """Both reservoirs' pieces are in one list, and neither is hit on the other's."""
        first, *others = (own.body.surface.edges for own in setup.point.per_reservoir)
        return [first, *(np.append(0 * first, second) for second in others)]

    def is_controlled(self, setup: Setup) -> bool:
        return False

    def step_cost(self, setup: Setup) -> float:
        point, subdivision = setup.point, Subdivision.of(setup)
        speed = min(
            scales.cruising_speed(point) + point.thermal_speed,
            records.TOP_SPEED * point.gas_velocity,
        )
        proposal_rate = scales.body_collision_rate(point) + sweep_rate(point) * speed
        rate = proposal_rate + 1 / subdivision.horizon
        cost = PROPOSAL_COST * rate
        if not point.drive.closed_form:
            cost += SUBSTEP_COST * (rate + min(10 * scales.motion(point).smooth_rate, 30 * rate))
        return cost * setup.dt + TURN_COST * subdivision.turns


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


def _has_even_edges(point: Point) -> bool:
    """Whether each edge has one lever and all are in one gas, so that the kernel is simplest."""
    return not (point.body.turns or point.has_two_reservoirs)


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


def _point(setup: Setup, units: Units) -> dict[str, float]:
    point, subdivision = setup.point, Subdivision.of(setup)
    tick, speed, period = subdivision.tick, units.velocity, TICKS // subdivision.turns
    return {
        **key_fields(point, records.POINT, units),
        **clock_fields(setup),
        "edges": sum(len(own.body.surface.lengths) for own in point.per_reservoir),
        "ticks_per_step": period * subdivision.turns,
        "ticks_per_turn": period,
        **_drive(point, subdivision),
        "angle_spread": subdivision.angle_spread / (2 * math.pi) * 2**32,
        "horizon": subdivision.horizon / tick,
        "shortest_substep": round(subdivision.shortest_substep / tick),
        "swing_time": subdivision.swing_time / tick,
        "growth": subdivision.growth * tick,
        "push": subdivision.push * tick / speed,
        "thermal_rate": scales.body_collision_rate(point) * tick,
        "sweep_rate": sweep_rate(point) * speed * tick,
        **hit_fields(point, units),
    }


def _gas(setup: Setup, own: Point, units: Units) -> dict[str, float]:
    """The fields that differ between reservoirs. Levers are in units of the first one's arm."""
    mass_ratio = setup.point.epsilon**2 * own.disk_mass / units.mass
    speeds = {"mass_ratio": mass_ratio, "disk_speed": own.disk_speed / units.speed}
    return key_fields(own, records.POINT, units) | hit_fields(own, units) | speeds


def _program(point: Point, subdivision: Subdivision) -> Program:
    features = features_to_resolve(point, subdivision.horizon, moves_body=True)
    return program_of(point, point.gas_velocity * subdivision.tick, point.gas_velocity, features)


def _drive(point: Point, subdivision: Subdivision) -> Mapping[str, float]:
    """See `kernels.ideal.flows`."""
    if not point.drive.closed_form:
        return _program(point, subdivision).fields
    scale, speed = subdivision.tick / point.body.generalised_mass, point.gas_velocity
    flow, rate, nonlinearity, load = point.drive.closed_form
    if flow in (Flow.LINEAR, Flow.CUBIC, Flow.SATURATING):
        rate *= scale
        nonlinearity = nonlinearity * (scale if flow == Flow.CUBIC else 1) * speed**2
    else:
        rate = (subdivision.propulsion if flow == Flow.TURNING else rate) * scale / speed
    return {
        "drive": flow,
        "drive_rate": rate,
        "drive_nonlinearity": nonlinearity,
        "drive_load": load * scale / speed,
    }


def _edges(point: Point) -> NDArray[Any]:
    parts, weights = [], []
    for index, own in enumerate(point.per_reservoir):
        surface, stretch = own.body.surface, own.body.surface.arm / point.body.surface.arm
        pieces = np.zeros(len(surface.lengths), records.PIECE)
        pieces["lever"], pieces["reservoir"] = stretch * surface.first_levers, index
        pieces["last_lever"], levers = stretch * surface.last_levers, stretch * surface.mean_levers
        speeds = [np.full_like(levers, own.disk_speed / point.disk_speed), levers, -levers]
        parts.append(pieces)
        weights.append(own.density / point.density * surface.lengths * np.maximum(speeds, 0))
    edges = np.hstack(parts)
    for name, weight in zip(("all_round", "forward", "backward"), np.hstack(weights), strict=True):
        running = np.cumsum(weight)
        edges[f"last_word_{name}"] = np.rint(running / running[-1] * (2**32 - 1))
    return (
        edges[list(records.EDGE.names or ())].astype(records.EDGE)
        if _has_even_edges(point)
        else edges
    )

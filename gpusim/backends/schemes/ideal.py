"""The ideal reservoir, sampled hit by hit."""

import math
from collections.abc import Mapping, Sequence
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
from gpusim.backends.schemes.subdivision import TICKS, Subdivision, sweep_rate
from gpusim.kernels.arguments import Tables
from gpusim.kernels.cpu.ideal import equilibrate
from gpusim.kernels.ideal import records
from gpusim.kernels.records import SAMPLE
from gpusim.kernels.reservoirs import Reservoirs
from gpusim.model import Flow, Point, Setup, scales
from gpusim.model.dimensions import Units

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


def _has_even_edges(point: Point) -> bool:
    """Whether each edge has one lever and all are in one gas, so that the kernel is simplest."""
    return not (point.body.turns or point.has_two_reservoirs)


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

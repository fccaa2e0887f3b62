"""The scheme for the ideal reservoir, which has no disks and is sampled hit by hit.

`backends.numpy._ideal` states the algorithm, and `kernels.ideal.records` the fields that are filled
in here. The kernels' unit of speed is a disk's thermal speed, and their unit of time is the *tick*,
about a billionth of a step.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpusim.backends.base import body_totals
from gpusim.backends.batch import drive_energy, new_replicas, state_of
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

# Rough costs in disk-steps, which only size the calls and the launches.
PROPOSAL_COST, SUBSTEP_COST, TURN_COST = 16, 24, 3
# A stiff force adds so many substeps in each of its time scales, but only so many to a proposal.
SUBSTEPS_PER_TIME_SCALE, MOST_SUBSTEPS_PER_PROPOSAL = 10, 30


class IdealReservoir:
    """The `Scheme` in which each hit comes from a fresh Maxwellian disk."""

    name = "ideal"

    def records(self, setup: Setup) -> StateRecords:
        return StateRecords(records.REPLICA, {}, SAMPLE).with_options(setup)

    def start(self, setup: Setup, first_replica: int, count: int) -> State:
        replicas = new_replicas(self.records(setup).replica, first_replica, count)
        equilibrate(self.tables([setup]).points, replicas)
        if setup.point.given_velocity is not None:
            replicas["velocity"] = setup.point.given_velocity / setup.point.gas_velocity
        return state_of(replicas)

    def tables(self, setups: Sequence[Setup], cells_limit: int | None = None) -> Tables:
        edges = padded_table([_edges(setup.point) for setup in setups])
        programs = program_table([_program(setup.point, Subdivision.of(setup)) for setup in setups])
        rows = [_point(setup, self.units(setup)) for setup in setups]
        tables = Tables(as_table(rows, records.POINT), edges, programs)
        if _is_slider_in_one_gas(setups[0].point):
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
        return Units(
            mass=point.disk_mass,
            length=speed * tick,
            time=tick,
            speed=speed,
            position=velocity * tick,
            velocity=velocity,
        )

    def totals(self, setup: Setup, state: State) -> dict[str, NDArray[Any]]:
        point, units = setup.point, self.units(setup)
        gain = drive_energy(point, units, state["drive_gain"])
        displacement, origin = state["position"] * units.position, state["origin"] * units.position
        square = state["square_velocity_integral"] * (units.position * units.velocity)
        return {"square_velocity_integral": square} | body_totals(point, gain, displacement, origin)

    def edge_numbers(self, setup: Setup) -> list[NDArray[np.intp]]:
        numbers = [own.body.surface.edges for own in setup.point.per_reservoir]
        if len(numbers) == 2:
            # The kernels list the second reservoir's pieces after the first one's. Its disks never
            # hit those first pieces, so any number will do for them.
            numbers[1] = np.append(np.zeros_like(numbers[0]), numbers[1])
        return numbers

    def is_controlled(self, setup: Setup) -> bool:
        return False

    def step_cost(self, setup: Setup) -> float:
        point, subdivision = setup.point, Subdivision.of(setup)
        speed = min(
            scales.cruising_speed(point) + point.thermal_speed,
            records.TOP_SPEED * point.gas_velocity,
        )
        proposal_rate = scales.body_collision_rate(point) + sweep_rate(point) * speed
        rate = proposal_rate + 1 / subdivision.horizon  # a bound that expires costs as much
        cost = PROPOSAL_COST * rate
        if not point.drive.closed_form:
            stiff_rate = SUBSTEPS_PER_TIME_SCALE * scales.motion_scales(point).smooth_rate
            cost += SUBSTEP_COST * (rate + min(stiff_rate, MOST_SUBSTEPS_PER_PROPOSAL * rate))
        return cost * setup.dt + TURN_COST * subdivision.turns


def _is_slider_in_one_gas(point: Point) -> bool:
    """Whether each edge has one lever and all are in one gas, as the simplest kernel needs."""
    return not (point.body.turns or point.has_two_reservoirs)


def _point(setup: Setup, units: Units) -> dict[str, float]:
    """The fields of a grid point's record, in the kernels' units."""
    point, subdivision = setup.point, Subdivision.of(setup)
    tick, speed = subdivision.tick, units.velocity
    ticks_per_turn = TICKS // subdivision.turns
    return {
        **key_fields(point, records.POINT, units),
        **clock_fields(setup),
        "edges": sum(len(own.body.surface.lengths) for own in point.per_reservoir),
        "ticks_per_step": ticks_per_turn * subdivision.turns,
        "ticks_per_turn": ticks_per_turn,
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
    """The force's program in the kernels' units, which is empty if it has a closed form."""
    features = features_to_resolve(point, subdivision.horizon, moves_body=True)
    return program_of(point, point.gas_velocity * subdivision.tick, point.gas_velocity, features)


def _drive(point: Point, subdivision: Subdivision) -> Mapping[str, float]:
    """The drive's fields: the k and q of the table in `kernels.physics.drive`, per tick."""
    if not point.drive.closed_form:
        return _program(point, subdivision).fields
    scale, speed = subdivision.tick / point.body.generalised_mass, point.gas_velocity
    flow, rate, nonlinearity, load = point.drive.closed_form
    if flow == Flow.CUBIC:
        rate, nonlinearity = rate * scale, nonlinearity * scale * speed**2
    elif flow in (Flow.LINEAR, Flow.SATURATING):
        rate, nonlinearity = rate * scale, nonlinearity * speed**2
    elif flow == Flow.TURNING:
        rate = subdivision.propulsion * scale / speed
    else:  # the rate is a force
        rate = rate * scale / speed
    return {
        "drive": flow,
        "drive_rate": rate,
        "drive_nonlinearity": nonlinearity,
        "drive_load": load * scale / speed,
    }


def _edges(point: Point) -> NDArray[Any]:
    """The pieces of the body's surface in all reservoirs, with the chances of a proposal on each.

    There are three sets of chances: for the disks that reach a body at rest, and for those that it
    sweeps up going forward or backward. Each is held as the greatest random word that picks this
    piece or an earlier one.
    """
    parts, weights = [], []
    for index, own in enumerate(point.per_reservoir):
        surface = own.body.surface
        stretch = surface.arm / point.body.surface.arm  # to the first reservoir's unit of levers
        pieces = np.zeros(len(surface.lengths), records.PIECE)
        pieces["reservoir"] = index
        pieces["lever"] = stretch * surface.first_levers
        pieces["last_lever"] = stretch * surface.last_levers
        parts.append(pieces)

        levers = stretch * surface.mean_levers
        at_rest = np.full_like(levers, own.disk_speed / point.disk_speed)
        fluxes = np.maximum([at_rest, levers, -levers], 0)
        weights.append(own.density / point.density * surface.lengths * fluxes)
    edges = np.hstack(parts)
    for name, weight in zip(("all_round", "forward", "backward"), np.hstack(weights), strict=True):
        running = np.cumsum(weight)
        edges[f"last_word_{name}"] = np.rint(running / running[-1] * (2**32 - 1))
    if _is_slider_in_one_gas(point):  # whose record has only some of those fields
        return edges[list(records.EDGE.names or ())].astype(records.EDGE)
    return edges

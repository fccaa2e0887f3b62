"""A grid point's parameters, turned into the records that the kernels read.

A *row* is a dict of the fields of one record, and a *table* is an array of records. The first few
functions serve every scheme. `disk_tables` and its helpers serve those with disks, in grid units.
`kernels.records` says what each field means.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.lib.recfunctions import unstructured_to_structured
from numpy.typing import NDArray

from gpusim.backends.schemes.bodies import kind_of_body
from gpusim.backends.schemes.programs import Program, features_to_resolve, program_of, program_table
from gpusim.backends.schemes.scheme import grid_units
from gpusim.fields import speed_quantum
from gpusim.kernels.arguments import Tables
from gpusim.kernels.bodies.rigid.hits import SLOWEST_REBOUND
from gpusim.kernels.formula.among_disks import SHORTEST_SUBSTEP
from gpusim.kernels.physics.motion import CERTAIN, COARSE_TURN
from gpusim.kernels.records import BOX
from gpusim.kernels.reservoirs import Reservoirs
from gpusim.model import KEYS, PHYSICAL_KEYS, Flow, Point, Setup
from gpusim.model.dimensions import Units

# The neighbour search sorts the disks into square cells.
CELLS_PER_DISK = 8  # at most
USUAL_SPEED = 4.5  # thermal speeds. A search of adjacent cells covers the disks that are slower.
CELL_SLACK = 2**17  # grid units: the search rounds both sides of a disk's path to 2^16
WIDEST_TURN = 2.0  # revolutions, as the spread in one step: a heading is then uniform
# The record that covers both reservoirs has the larger of their two values for these fields.
_COVERING = (
    *("diameter", "usual_speed", "thermal_speed", "half_width", "half_height", "reach"),
    *("retention", "kick", "swim_push", "turn_spread", "tumble_chance"),
)

Row = dict[str, Any]


def key_fields(point: Point, record: np.dtype, units: Units) -> dict[str, float]:
    """The fields of a record that are named like a scan's key, in these units."""
    names = PHYSICAL_KEYS.keys() & set(record.names or ())
    return {name: getattr(point, name) / units.of(KEYS[name].dimension) for name in names}


def clock_fields(setup: Setup) -> dict[str, int]:
    """The fields of `records.CLOCK_FIELDS`: when samples are due, and the random key."""
    return {
        "burn_in_steps": setup.burn_in_steps,
        "steps_per_sample": setup.steps_per_sample,
        "key_low": setup.key[0],
        "key_high": setup.key[1],
    }


def hit_fields(own: Point, units: Units) -> dict[str, float]:
    """The fields for a hit from one reservoir's disks: m/M, 1 + r, and the fields' unit."""
    return {
        "mass_ratio": own.epsilon**2,
        "rebound": 1 + own.restitution,
        "quanta_per_speed": units.speed / speed_quantum(own),
    }


def as_table(rows: Sequence[dict[str, Any]], record: np.dtype) -> NDArray[Any]:
    """Rows of named values as an array of records. What a row leaves out is 0."""
    table = np.zeros(len(rows), record)
    for name in {name for row in rows for name in row}:
        table[name] = [row.get(name, 0) for row in rows]
    return table


def padded_table(rows: Sequence[NDArray[Any]]) -> NDArray[Any]:
    """Arrays of unequal length as the rows of one, filled up with zeros."""
    table = np.zeros((len(rows), max(map(len, rows))), rows[0].dtype)
    for line, row in zip(table, rows, strict=True):
        line[: len(row)] = row
    return table


def reservoir_table(rows: Sequence[Sequence[Row]], record: np.dtype) -> NDArray[Any]:
    """A table over (grid point, reservoir). A missing second reservoir has only `is_second` set."""
    filled = []
    for first, *others in rows:
        second = others[0] if others else {}
        filled += [first | {"is_second": 0}, second | {"is_second": 1}]
    return as_table(filled, record).reshape(-1, 2)


def disk_tables(setups: Sequence[Setup], cells_limit: int | None = None) -> Tables:
    """The constants of a kernel with disks, for grid points that have the same options."""
    body = kind_of_body(setups[0].point)
    rows, outlines = [], []  # for each grid point, its reservoirs' rows; and always two outlines
    for setup in setups:
        gases = setup.point.per_reservoir
        edges = [body.edges(setup, own) for own in gases]
        first_and_last = edges[0], edges[-1]
        outlines += [unstructured_to_structured(each, body.records.edge) for each in first_and_last]
        rows.append(
            [
                _with_cells(_row(setup, own) | {"edges": len(outline)}, cells_limit)
                for own, outline in zip(gases, edges, strict=True)
            ]
        )
    both_outlines = padded_table(outlines).reshape(len(setups), 2, -1)
    covering = [_with_cells(_covering(each), cells_limit) for each in rows]
    tables = Tables(
        points=as_table(covering, body.records.point),
        edges=both_outlines[:, 0].copy(),
        programs=program_table([_program(setup) for setup in setups]),
    )
    if setups[0].point.has_one_thermal_gas:
        return tables
    reservoirs = Reservoirs(reservoir_table(rows, body.records.point), both_outlines)
    return tables._replace(reservoirs=reservoirs)


def _row(setup: Setup, own: Point) -> Row:
    """All fields for the grid point in one of its reservoirs, apart from the edges and cells."""
    body = kind_of_body(setup.point)
    return {
        **key_fields(own, body.records.point, grid_units(setup)),
        **clock_fields(setup),
        **_gas(setup, own),
        **_swimming(setup, own),
        **hit_fields(own, grid_units(setup)),
        "cells_per_length": setup.field_bins * grid_units(setup).length / setup.field_side,
        **body.fields(setup, own),
        **_drive(setup),
    }


def _covering(rows: Sequence[Row]) -> Row:
    """One row for both reservoirs together, for a neighbour search that takes both at once."""
    largest = {name: max(row[name] for row in rows) for name in _COVERING if name in rows[0]}
    return rows[0] | largest | {"disks": sum(row["disks"] for row in rows), "reservoirs": len(rows)}


def _with_cells(row: Row, cells_limit: int | None) -> Row:
    """The row, with the number of the neighbour search's cells along a side of the box."""
    # A cell holds the rectangle that a usual disk sweeps in a step, with room for rounding.
    narrowest_cell = 1.01 * (row["diameter"] + row["usual_speed"]) + CELL_SLACK
    most_cells = min(CELLS_PER_DISK * row["disks"], cells_limit or math.inf)
    side = int(min(math.sqrt(most_cells), BOX / narrowest_cell))
    return row | {"cells_per_side": max(side, 1)}


def _gas(setup: Setup, own: Point) -> dict[str, float]:
    """The fields for one reservoir's thermostat, and for its disks' collisions."""
    units, damping = grid_units(setup), own.gamma_th * setup.dt / own.disk_mass
    thermal_speed, diameter = own.disk_speed / units.speed, 2 * own.radius / units.length
    top_speed = kind_of_body(setup.point).top_speed(setup)
    noise_speed = own.reservoir.noise_speed / units.speed
    return {
        "damping": damping,
        "retention": math.exp(-damping),
        "kick": noise_speed * math.sqrt(1 - _rounded_retention(setup, own) ** 2),
        "thermal_speed": thermal_speed,
        "diameter": diameter,
        "disk_bounce": (1 + own.disk_restitution) / 2,
        "elastic_approach": SLOWEST_REBOUND * thermal_speed * diameter,
        "usual_speed": min(USUAL_SPEED * thermal_speed, top_speed),
        "top_speed": top_speed,
    }


def _swimming(setup: Setup, own: Point) -> dict[str, float]:
    """The fields for what one step does to a swimmer: its push, its turning and its tumbling."""
    if not own.swim_speed:
        return {"swim_push": 0.0, "turn_spread": 0.0, "tumble_chance": 0}
    retention = _rounded_retention(setup, own)
    revolutions = min(math.sqrt(2 * own.turn_rate * setup.dt) / math.tau, WIDEST_TURN)
    return {
        "swim_push": (1 - retention) * own.swim_speed / grid_units(setup).speed,
        "turn_spread": revolutions * COARSE_TURN,
        "tumble_chance": round(-math.expm1(-own.tumble_rate * setup.dt) * CERTAIN),
    }


def _rounded_retention(setup: Setup, own: Point) -> float:
    """exp(-gamma_th dt / m), rounded to float32 as the kernels hold it.

    A kick or a push that is matched to this value keeps the right kT or swimming speed.
    """
    return float(np.float32(math.exp(-own.gamma_th * setup.dt / own.disk_mass)))


def _program(setup: Setup) -> Program:
    """The force's program in grid units, which is empty if the force has a closed form."""
    features = features_to_resolve(setup.point, setup.dt, moves_body=False)
    units = grid_units(setup)
    return program_of(setup.point, units.position, units.velocity, features)


def _drive(setup: Setup) -> Mapping[str, float]:
    """The fields for half a step of the drive. `kernels.physics.drive` has their table."""
    point, speed = setup.point, grid_units(setup).velocity
    if not point.drive.closed_form:
        return _program(setup).fields | {"shortest_substep": SHORTEST_SUBSTEP}
    half_step_per_mass = setup.dt / 2 / point.body.generalised_mass
    flow, rate, nonlinearity, load = point.drive.closed_form
    decay = rate * half_step_per_mass
    if flow in (Flow.LINEAR, Flow.CUBIC):
        slowing = -math.expm1(-2 * decay) / decay if decay else 2.0  # which is its limit at 0
        rate = math.expm1(-decay)
        nonlinearity = nonlinearity * half_step_per_mass * slowing * speed**2
    elif flow == Flow.SATURATING:
        rate, nonlinearity = -decay, nonlinearity * speed**2
    else:
        rate = decay / speed
    return {
        "drive": flow,
        "drive_rate": rate,
        "drive_nonlinearity": nonlinearity,
        "drive_load": load * half_step_per_mass / speed,
        "angle_spread": math.sqrt(2 * point.d_phi * setup.dt) / (2 * math.pi) * 2**32,
    }

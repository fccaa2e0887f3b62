"""A point's parameters, turned into the kernels' records in grid units."""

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
from gpusim.kernels.formula.step import SHORTEST_SUBSTEP
from gpusim.kernels.physics.motion import CERTAIN, COARSE_TURN
from gpusim.kernels.records import BOX
from gpusim.kernels.reservoirs import Reservoirs
from gpusim.model import KEYS, PHYSICAL_KEYS, Flow, Point, Setup
from gpusim.model.dimensions import Units

CELLS_PER_DISK = 8
USUAL_SPEED = 4.5  # thermal speeds
WIDEST_TURN = 2.0  # revolutions, as the spread in one step: a heading is then uniform
# The record that covers both reservoirs has the larger of their values for these.
_COVERING = (
    *("diameter", "usual_speed", "thermal_speed", "half_width", "half_height", "reach"),
    *("retention", "kick", "swim_push", "turn_spread", "tumble_chance"),
)

Row = dict[str, Any]


def key_fields(point: Point, record: np.dtype, units: Units) -> dict[str, float]:
    """The fields of a record that are named like a key, in these units."""
    names = PHYSICAL_KEYS.keys() & set(record.names or ())
    return {name: getattr(point, name) / units.of(KEYS[name].dimension) for name in names}


def clock_fields(setup: Setup) -> dict[str, int]:
    """The values of `records.CLOCK_FIELDS`."""
    return {
        "burn_in_steps": setup.burn_in_steps,
        "steps_per_sample": setup.steps_per_sample,
        "key_low": setup.key[0],
        "key_high": setup.key[1],
    }


def hit_fields(own: Point, units: Units) -> dict[str, float]:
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
    """Rows of unequal length, filled up with zeros."""
    table = np.zeros((len(rows), max(map(len, rows))), rows[0].dtype)
    for line, row in zip(table, rows, strict=True):
        line[: len(row)] = row
    return table


def reservoir_table(rows: Sequence[Sequence[Row]], record: np.dtype) -> NDArray[Any]:
    """Over (grid point, reservoir). A second reservoir that is not there is all zeros."""
    filled = [
        each | {"is_second": index} for own in rows for index, each in enumerate([*own, {}][:2])
    ]
    return as_table(filled, record).reshape(-1, 2)


def disk_tables(setups: Sequence[Setup], cells_limit: int | None = None) -> Tables:
    body, record = kind_of_body(setups[0].point), kind_of_body(setups[0].point).records.point
    rows, outlines = [], []
    for setup in setups:
        points = setup.point.per_reservoir
        edges = [body.edges(setup, own) for own in points]
        outlines += [unstructured_to_structured(edges[at], body.records.edge) for at in (0, -1)]
        rows.append(
            [
                _with_cells(_row(setup, own) | {"edges": len(outline)}, cells_limit)
                for own, outline in zip(points, edges, strict=True)
            ]
        )
    both = padded_table(outlines).reshape(len(setups), 2, -1)
    covering = as_table([_with_cells(_covering(own), cells_limit) for own in rows], record)
    tables = Tables(covering, both[:, 0].copy(), program_table(list(map(_program, setups))))
    if setups[0].point.has_one_thermal_gas:
        return tables
    return tables._replace(reservoirs=Reservoirs(reservoir_table(rows, record), both))


def _row(setup: Setup, own: Point) -> Row:
    """For the grid point in one of its reservoirs."""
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
    largest = {name: max(row[name] for row in rows) for name in _COVERING if name in rows[0]}
    return rows[0] | largest | {"disks": sum(row["disks"] for row in rows), "reservoirs": len(rows)}


def _with_cells(row: Row, cells_limit: int | None) -> Row:
    # A cell holds a usual disk's swept rectangle, with room for rounding.
    narrowest_cell = 1.01 * (row["diameter"] + row["usual_speed"]) + 2**17
    cells = min(CELLS_PER_DISK * row["disks"], cells_limit or math.inf)
    return row | {"cells_per_side": max(int(min(math.sqrt(cells), BOX / narrowest_cell)), 1)}


def _gas(setup: Setup, own: Point) -> dict[str, float]:
    units, damping = grid_units(setup), own.gamma_th * setup.dt / own.disk_mass
    thermal_speed, diameter = own.disk_speed / units.speed, 2 * own.radius / units.length
    top_speed = kind_of_body(setup.point).top_speed(setup)
    noise_speed = own.reservoir.noise_speed / units.speed
    return {
        "damping": damping,
        "retention": math.exp(-damping),
        "kick": noise_speed * math.sqrt(1 - float(np.float32(math.exp(-damping))) ** 2),
        "thermal_speed": thermal_speed,
        "diameter": diameter,
        "disk_bounce": (1 + own.disk_restitution) / 2,
        "elastic_approach": SLOWEST_REBOUND * thermal_speed * diameter,
        "usual_speed": min(USUAL_SPEED * thermal_speed, top_speed),
        "top_speed": top_speed,
    }


def _swimming(setup: Setup, own: Point) -> dict[str, float]:
    retention = float(np.float32(math.exp(-own.gamma_th * setup.dt / own.disk_mass)))
    spread = min(math.sqrt(2 * own.turn_rate * setup.dt) / math.tau, WIDEST_TURN)
    swims = own.swim_speed > 0
    return {
        "swim_push": (1 - retention) * own.swim_speed / grid_units(setup).speed,
        "turn_spread": swims * spread * COARSE_TURN,
        "tumble_chance": swims * round(-math.expm1(-own.tumble_rate * setup.dt) * CERTAIN),
    }


def _program(setup: Setup) -> Program:
    features = features_to_resolve(setup.point, setup.dt, moves_body=False)
    units = grid_units(setup)
    return program_of(setup.point, units.position, units.velocity, features)


def _drive(setup: Setup) -> Mapping[str, float]:
    """See the table in `kernels.physics.drive`."""
    point, speed = setup.point, grid_units(setup).velocity
    if not point.drive.closed_form:
        return _program(setup).fields | {"shortest_substep": SHORTEST_SUBSTEP}
    half_step = setup.dt / 2 / point.body.generalised_mass
    flow, rate, nonlinearity, load = point.drive.closed_form
    decay = rate * half_step
    if flow in (Flow.LINEAR, Flow.CUBIC):
        slowing = -math.expm1(-2 * decay) / decay if decay else 2.0
        rate, nonlinearity = math.expm1(-decay), nonlinearity * half_step * slowing * speed**2
    elif flow == Flow.SATURATING:
        rate, nonlinearity = -decay, nonlinearity * speed**2
    else:
        rate = decay / speed
    return {
        "drive": flow,
        "drive_rate": rate,
        "drive_nonlinearity": nonlinearity,
        "drive_load": load * half_step / speed,
        "angle_spread": math.sqrt(2 * point.d_phi * setup.dt) / (2 * math.pi) * BOX,
    }

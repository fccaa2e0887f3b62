"""A point's parameters, turned into the kernels' records in grid units."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpusim.backends.schemes.programs import program_fields, program_table
from gpusim.kernels import records
from gpusim.kernels.records import BOX
from gpusim.model import Flow, Point, Polygon, Setup, scales

CELLS_PER_DISK = 8
USUAL_SPEED = 4.5  # thermal speeds
SHARP_CORNER = math.cos(math.radians(150))  # between adjacent normals


def grid_units(setup: Setup) -> tuple[float, float]:
    """The physical size of a grid unit of length, and of speed."""
    length = setup.point.box / BOX
    return length, length / setup.dt


def clock_fields(setup: Setup) -> dict[str, int]:
    """The values of `records.CLOCK_FIELDS`."""
    return {
        "burn_in_steps": setup.burn_in_steps,
        "steps_per_sample": setup.steps_per_sample,
        "key_low": setup.key[0],
        "key_high": setup.key[1],
    }


def hit_fields(point: Point) -> dict[str, float]:
    return {"mass_ratio": point.epsilon**2, "rebound": 1 + point.restitution}


def as_table(rows: Sequence[dict[str, Any]], record: np.dtype) -> NDArray[Any]:
    """Rows of named values as an array of records. What a row leaves out is 0."""
    table = np.zeros(len(rows), record)
    for name in {name for row in rows for name in row}:
        table[name] = [row.get(name, 0) for row in rows]
    return table


def disk_tables(
    setups: Sequence[Setup], cells_limit: int | None = None
) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]]:
    """The points, their edges and their programs."""
    outlines = [_edges(setup) for setup in setups]
    edges = np.zeros((len(setups), max(map(len, outlines)), 3), np.float32)
    for row, outline in zip(edges, outlines, strict=True):
        row[: len(outline)] = outline
    rows = [
        {**clock_fields(setup), **_gas(setup, cells_limit), **_body(setup), **_drive(setup)}
        for setup in setups
    ]
    points = as_table(rows, records.POINT)
    points["edges"] = [len(outline) for outline in outlines]
    programs = program_table([setup.point for setup in setups], list(map(grid_units, setups)))
    return points, edges.view(records.EDGE)[..., 0], programs


def _gas(setup: Setup, cells_limit: int | None) -> dict[str, float]:
    point, (length, speed) = setup.point, grid_units(setup)
    damping = point.gamma_th * setup.dt / point.disk_mass
    thermal_speed, diameter = point.disk_speed / speed, 2 * point.radius / length
    top_speed = 0.49 * scales.flight_room(point) / length
    usual_speed = min(USUAL_SPEED * thermal_speed, top_speed)
    # A cell holds a usual disk's swept rectangle, though its edges are rounded to 2^16 units.
    narrowest_cell = 1.01 * (diameter + usual_speed) + 2**17
    cells = min(CELLS_PER_DISK * point.disks, cells_limit or math.inf)
    return {
        "disks": point.disks,
        "cells_per_side": max(int(min(math.sqrt(cells), BOX / narrowest_cell)), 1),
        "damping": damping,
        "retention": math.exp(-damping),
        "kick": thermal_speed * math.sqrt(1 - float(np.float32(math.exp(-damping))) ** 2),
        "thermal_speed": thermal_speed,
        "diameter": diameter,
        "usual_speed": usual_speed,
        "top_speed": top_speed,
    }


def _body(setup: Setup) -> dict[str, float]:
    length, skin = grid_units(setup)[0], _skin(setup)
    half_width, half_height = setup.point.polygon.half_extent
    return {
        **hit_fields(setup.point),
        "half_width": half_width / length + 8 * skin,
        "half_height": half_height / length + 8 * skin,
        "skin": skin,
    }


def _skin(setup: Setup) -> float:
    """Well above the rounding of a position near the body, and far below any physical length."""
    point = setup.point
    travel = (scales.FASTEST_DISK * point.disk_speed + scales.cruising_speed(point)) * setup.dt
    return 16 + 2**-18 * (max(point.polygon.half_extent) + travel) / grid_units(setup)[0]


def _edges(setup: Setup) -> NDArray[np.float64]:
    """Rows of normal and offset."""
    normals, corners = _capped_outline(setup.point.polygon)
    offsets = (normals * corners).sum(axis=1) / grid_units(setup)[0] + _skin(setup)
    return np.column_stack([normals, offsets])


def _capped_outline(polygon: Polygon) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """A normal and a point of each edge, with a cap on each sharp corner to end the skin there."""
    after, before = polygon.normals, np.roll(polygon.normals, 1, axis=0)
    sharp = (after * before).sum(axis=1) < SHARP_CORNER
    caps = (before - after)[sharp][:, ::-1] * [-1, 1]
    caps /= np.linalg.norm(caps, axis=1, keepdims=True)
    return np.vstack([after, caps]), np.vstack([polygon.corners, polygon.corners[sharp]])


def _drive(setup: Setup) -> Mapping[str, float]:
    """See the table in `kernels.physics.drive`."""
    point, speed = setup.point, grid_units(setup)[1]
    if not point.closed_form:
        return program_fields(point)
    half_step = setup.dt / 2 / point.mass
    flow, rate, bend = point.closed_form
    decay = rate * half_step
    if flow in (Flow.LINEAR, Flow.CUBIC):
        slowing = -math.expm1(-2 * decay) / decay if decay else 2.0
        rate, bend = math.expm1(-decay), bend * half_step * slowing * speed**2
    elif flow == Flow.SATURATING:
        rate, bend = -decay, bend * speed**2
    else:
        rate, bend = decay / speed, bend * half_step / speed
    return {
        "drive": flow,
        "drive_rate": rate,
        "drive_bend": bend,
        "angle_spread": math.sqrt(2 * point.d_phi * setup.dt) / (2 * math.pi) * BOX,
    }

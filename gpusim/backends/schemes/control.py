"""The control variate, between physical units and the kernels'."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from gpusim import control
from gpusim.backends.schemes.base import State
from gpusim.backends.schemes.units import grid_units
from gpusim.kernels.control.innovation import KICK_COPIES
from gpusim.kernels.control.sums import RESOLUTION, WEIGHT_CELLS
from gpusim.kernels.control.table import LAYOUT, RULER_MARKS, ControlTables
from gpusim.measurements import CONTROLS
from gpusim.model import Setup

LONGEST_SLEEP = 4.0  # of m / gamma_th: particles that can sleep for longer are out of reach


def control_tables(setups: Sequence[Setup]) -> ControlTables:
    """Grid points that share a table share its values."""
    layouts = np.zeros(len(setups), LAYOUT)
    offsets: dict[control.Table, int] = {}
    for row, setup in enumerate(setups):
        table = control.table_of(setup)
        offset = offsets.setdefault(table, sum(earlier.flat.size for earlier in offsets))
        starts = {name: offset + start for name, start in table.starts.items()}
        for name, value in (_layout(setup, table) | starts).items():
            layouts[name][row] = value
    parts = [table.flat for table in offsets]
    weights = np.array([control.weights_of(setup.point).values for setup in setups], np.float32)
    return ControlTables(layouts, parts[0] if len(parts) == 1 else np.concatenate(parts), weights)


def control_totals(setup: Setup, state: State) -> dict[str, NDArray[np.float64]]:
    point, speed = setup.point, grid_units(setup).speed
    sums = np.column_stack([state[f"control_{at}"] for at in range(len(CONTROLS))])
    recoil = point.epsilon**2 * point.disk_speed / RESOLUTION
    ends = state["origin_velocity"] * speed, state["velocity"] * speed
    return dict(
        zip(CONTROLS, control.weights_of(point).controls(sums * recoil, *ends).T, strict=True)
    )


def _layout(setup: Setup, table: control.Table) -> dict[str, float]:
    point, length, speed = setup.point, grid_units(setup).length, grid_units(setup).speed
    unit = control.memory_length(point) / length
    fields = {
        "cells_per_speed": speed / point.disk_speed / control.SPEED_CELL,
        "kick_cells": table.kick_cells,
        "weights_per_speed": WEIGHT_CELLS / 2 * speed / control.weights_of(point).top_speed,
        "coast": -1 / math.expm1(-point.gamma_th * setup.dt / point.disk_mass),
        "copies": KICK_COPIES,
        "column": len(table.mesh.axes[1].nodes),
        "deepest_level": max(
            np.log2(LONGEST_SLEEP * point.disk_mass / point.gamma_th / setup.dt), 0
        ),
    }
    for name, axis in zip("xy", table.mesh.axes, strict=True):
        fields |= {
            f"reach_{name}": axis.reach * unit,
            f"close_{name}": axis.fine * unit,
            f"far_{name}": axis.far * unit,
            f"marks_per_length_{name}": RULER_MARKS / (2 * axis.reach * unit),
        }
    return fields

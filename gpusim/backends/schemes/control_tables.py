"""The control variate, between physical units and the kernels'."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from gpusim import control
from gpusim.backends.schemes.scheme import State, grid_units
from gpusim.kernels.control.innovation import KICK_COPIES
from gpusim.kernels.control.sums import RESOLUTION, WEIGHT_CELLS
from gpusim.kernels.control.table import FAR_CELLS, LAYOUT, ControlTables
from gpusim.measurements import CONTROLS
from gpusim.model import Point, Setup

# Only a particle that is about this times sqrt(t) from the body can sleep for the time t, in memory
# lengths and m / gamma_th. So longer sleeps are out of reach.
SLEEPING_DISTANCE = 5.5


def control_tables(setups: Sequence[Setup]) -> ControlTables:
    """Reservoirs that share a table share its values."""
    offsets: dict[control.Table, int] = {}
    layouts = np.zeros((len(setups), 2), LAYOUT)
    weights = np.zeros((len(setups), 2, WEIGHT_CELLS, len(CONTROLS)), np.float32)
    for row, setup in enumerate(setups):
        point = setup.point
        for index, own in enumerate(point.per_reservoir):
            table = control.table_of(control.table_key(own, setup.dt))
            offset = offsets.setdefault(table, sum(earlier.flat.size for earlier in offsets))
            starts = {name: offset + start for name, start in table.starts.items()}
            starts["first_weight"] = index * WEIGHT_CELLS
            for name, value in (_layout(setup, own, table) | starts).items():
                layouts[name][row, index] = value
            share = control.recoil(own) / control.largest_recoil(point)
            weights[row, index] = share * control.weights_of(point).values
    return ControlTables(
        layouts, _joined(*offsets), weights.reshape(len(setups), -1, len(CONTROLS))
    )


def control_totals(setup: Setup, state: State) -> dict[str, NDArray[np.float64]]:
    point, unit = setup.point, grid_units(setup).velocity
    sums = np.column_stack([state[f"control_{at}"] for at in range(len(CONTROLS))])
    recoil = control.largest_recoil(point) / RESOLUTION
    ends = state["origin_velocity"] * unit, state["velocity"] * unit
    return dict(
        zip(CONTROLS, control.weights_of(point).controls(sums * recoil, *ends).T, strict=True)
    )


@lru_cache(maxsize=1)  # one job after another asks for the same
def _joined(*tables: control.Table) -> NDArray[np.float32]:
    return tables[0].flat if len(tables) == 1 else np.concatenate([each.flat for each in tables])


def _layout(setup: Setup, own: Point, table: control.Table) -> dict[str, float]:
    units, turns, axes = grid_units(setup), own.body.turns, table.mesh.axes
    memory_length = control.memory_length(own) / units.length
    damping = own.gamma_th * setup.dt / own.disk_mass
    body_speed = 1 / units.time if turns else units.speed  # the unit of a `Frame`
    top_speed = control.weights_of(setup.point).top_speed
    longest_sleep = (max(table.mesh.reach_in_box) / SLEEPING_DISTANCE) ** 2
    coast = -1 / math.expm1(-damping)
    kick = own.disk_speed / units.speed * math.sqrt(-math.expm1(-2 * damping))
    fields = {
        "close_margin": control.CLOSE_MARGIN * memory_length,
        "coast": coast,
        "coast_of_kick": coast * kick,
        "cells_per_speed": units.speed / own.disk_speed / control.SPEED_CELL,
        "kick_cells": table.kick_cells,
        "normal_lever": not turns,
        "moment_lever": turns * units.length / own.body.surface.arm,
        "recoil": control.recoil(own) / body_speed,
        "weights_per_speed": WEIGHT_CELLS / 2 * body_speed / top_speed,
        "copies": KICK_COPIES,
        "deepest_level": max(np.log2(longest_sleep / damping), 0),
    }
    for name, axis, reach in zip("xy", axes, table.mesh.reach_in_box, strict=True):
        fields |= {
            f"reach_{name}": reach * memory_length,
            f"close_{name}": axis.fine * memory_length,
            f"far_{name}": axis.far * memory_length,
            f"far_cells_per_length_{name}": FAR_CELLS / (2 * axis.reach * memory_length),
            f"cells_per_length_{name}": 1 / (axis.cell * memory_length),
            f"equal_cells_{name}": axis.fine / axis.cell,
            f"half_nodes_{name}": len(axis.nodes) / 2,
        }
    return fields

"""The control variate, between the scan's units and the kernels'.

`gpusim.control` tabulates Q, the impulse that a disk is expected to give the body, in thermal
speeds and in memory lengths sqrt(m kT) / gamma_th. This module tells a kernel how to read those
tables from grid units, and turns its integer sums back into distances.
"""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from gpusim import control
from gpusim.backends.schemes.scheme import State, grid_units
from gpusim.kernels.control.counting import RESOLUTION, WEIGHT_CELLS
from gpusim.kernels.control.innovation import KICK_COPIES
from gpusim.kernels.control.table import FAR_CELLS, LAYOUT, ControlTables
from gpusim.measurements import CONTROLS, response_of
from gpusim.model import Point, Setup

# In memory lengths and the time m / gamma_th, a particle can sleep for the time t only if it is
# about this times sqrt(t) from the body. So longer sleeps are beyond a table's reach.
SLEEPING_DISTANCE = 5.5


def control_tables(setups: Sequence[Setup]) -> ControlTables:
    """The tables and weights for a batch. Reservoirs that share a table share its values."""
    offsets: dict[control.Table, int] = {}  # where each starts among the joined values
    layouts = np.zeros((len(setups), 2), LAYOUT)
    weights = np.zeros((len(setups), 2, WEIGHT_CELLS, len(CONTROLS)), np.float32)
    for row, setup in enumerate(setups):
        point = setup.point
        for index, own in enumerate(point.per_reservoir):
            table = control.table_of(control.table_key(own, setup.dt))
            if table not in offsets:
                offsets[table] = sum(earlier.flat.size for earlier in offsets)
            starts = {name: offsets[table] + start for name, start in table.starts.items()}
            starts["first_weight"] = index * WEIGHT_CELLS
            for name, value in (_layout(setup, own, table) | starts).items():
                layouts[name][row, index] = value
            # Both reservoirs add to the same sums, which have the larger of their units.
            share = control.innovation_unit(own) / control.sum_unit(point)
            weights[row, index] = share * control.weights_of(point).values
    return ControlTables(
        layouts, _joined(*offsets), weights.reshape(len(setups), -1, len(CONTROLS))
    )


def control_totals(setup: Setup, state: State) -> dict[str, NDArray[np.float64]]:
    """The control variates since the end of burn-in, by name, in the scan's units."""
    point, velocity_unit = setup.point, grid_units(setup).velocity
    sums = np.column_stack([state[f"control_{index}"] for index in range(len(CONTROLS))])
    sum_unit = control.sum_unit(point) / RESOLUTION
    first, last = state["origin_velocity"] * velocity_unit, state["velocity"] * velocity_unit
    controls = control.weights_of(point).controls(sums * sum_unit, first, last)
    return dict(zip(response_of(point).controls, controls.T, strict=False))


@lru_cache(maxsize=1)  # one job after another asks for the same
def _joined(*tables: control.Table) -> NDArray[np.float32]:
    """The values of these tables, one after another."""
    return tables[0].flat if len(tables) == 1 else np.concatenate([each.flat for each in tables])


def _layout(setup: Setup, own: Point, table: control.Table) -> dict[str, float]:
    """The fields of a `LAYOUT` record that place one reservoir's table in grid units."""
    units, turns, axes = grid_units(setup), own.body.turns, table.mesh.axes
    memory_length = control.memory_length(own) / units.length
    damping = own.gamma_th * setup.dt / own.disk_mass
    body_speed = 1 / units.time if turns else units.speed  # the kernels' unit for it here
    top_speed = control.weights_of(setup.point).top_speed
    longest_sleep = (max(table.mesh.reach_in_box) / SLEEPING_DISTANCE) ** 2
    coast = -1 / math.expm1(-damping)  # steps' worth of its velocity that a free disk still travels
    kick = own.disk_speed / units.speed * math.sqrt(-math.expm1(-2 * damping))
    fields = {
        "close_margin": control.CLOSE_MARGIN * memory_length,
        "coast": coast,
        "coast_of_kick": coast * kick,
        "cells_per_speed": units.speed / own.disk_speed / control.SPEED_CELL,
        "kick_cells": table.kick_cells,
        "normal_lever": 0.0 if turns else 1.0,
        "moment_lever": units.length / own.body.surface.arm if turns else 0.0,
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

"""Replicas of hard disks, drawn from equilibrium. The CPU and the GPU both start from these.

The disks come in on a lattice. Each replica then gets its body's state, Maxwellian velocities and
uniform headings for its disks, and Metropolis sweeps that erase the lattice. A trial move is
accepted unless it overlaps the body or another disk.

The cell list here holds each disk by its centre, and follows every accepted move.
"""

from typing import NamedTuple

import numpy as np
from numpy import int32, int64, uint32

from gpusim.kernels import bodies
from gpusim.kernels.arguments import State, Tables, system_of
from gpusim.kernels.flight import cells as grid
from gpusim.kernels.flight.cells import Cells
from gpusim.kernels.jit import cpu_kernel, device
from gpusim.kernels.physics import random
from gpusim.kernels.physics.drive import start_drive
from gpusim.kernels.physics.motion import separation
from gpusim.kernels.records import Array, Record

END = int32(-1)  # of a cell's linked list


class StartSettings(NamedTuple):
    """How the replicas of a grid point are drawn."""

    sweeps: int  # of Metropolis moves
    stride: float  # the width of a trial move, as a share of the box
    has_velocity: bool  # whether the replicas' `velocity` is given


def equilibrate(tables: Tables, state: State, settings: StartSettings) -> None:
    """Draw velocities and headings, and shuffle non-overlapping disks of one reservoir."""
    point = tables.points[0]
    head = np.empty(int(point["cells_per_side"]) ** 2, np.int32)
    _equilibrate(tables, state, Cells(head, np.empty(point["disks"], np.int32)), settings)


@cpu_kernel
def _equilibrate(tables: Tables, state: State, cells: Cells, settings: StartSettings) -> None:
    point = tables.points[0]
    system = system_of(tables, 0, point)
    for row in range(len(state.replicas)):
        replica, disks = state.replicas[row], state.disks[row]
        stream = random.stream_of(point, replica)
        bodies.set_off(system, replica, stream, settings.has_velocity)
        replica.angle = random.random_words(stream, random.START_BODY, int64(0), uint32(0))[2]
        _draw_velocities(point, disks, state.headings[row], stream)
        start_drive(point, system.program, replica)
        for cell in range(len(cells.head)):
            cells.head[cell] = END
        for index in range(point.disks):
            _add_to_cell(point, cells, disks, index)
        for sweep in range(settings.sweeps):
            for index in range(point.disks):
                words = random.random_words(stream, random.PLACEMENT, int64(sweep), uint32(index))
                disk = disks[index]
                x = int32(disk.x + int64(settings.stride * int32(words[0])))
                y = int32(disk.y + int64(settings.stride * int32(words[1])))
                if bodies.contains(system, x, y) or _overlaps(point, cells, disks, index, x, y):
                    continue
                _remove_from_cell(point, cells, disks, index)
                disk.x, disk.y = x, y
                _add_to_cell(point, cells, disks, index)


@device
def _draw_velocities(point: Record, disks: Array, headings: Array, stream: random.Stream) -> None:
    """Give each disk a Maxwellian velocity, and a uniform heading."""
    for index in range(point.disks):
        words = random.random_words(stream, random.START_VELOCITY, int64(0), uint32(index))
        normal_x, normal_y = random.normal_pair(words[0], words[1])
        disks[index].vx = point.thermal_speed * normal_x
        disks[index].vy = point.thermal_speed * normal_y
        headings[index] = words[2]


@device
def _overlaps(point: Record, cells: Cells, disks: Array, index: int, x: int32, y: int32) -> bool:
    """Whether the disk numbered `index` would overlap another, if it were at (x, y)."""
    diameter, side = point.diameter, point.cells_per_side
    column, last_column = grid.strips_within(x, diameter, diameter, side)
    first_row, last_row = grid.strips_within(y, diameter, diameter, side)
    row = first_row
    while True:
        other = cells.head[grid.cell_at(column, row, side)]
        while other != END:
            apart_x, apart_y = separation(x, disks[other].x), separation(y, disks[other].y)
            if other != index and apart_x * apart_x + apart_y * apart_y < diameter * diameter:
                return True
            other = cells.link[other]
        if row == last_row and column == last_column:
            return False
        column, row = grid.next_in_block(column, row, first_row, last_row, side)


@device
def _cell_of(point: Record, disk: Record) -> uint32:
    side = point.cells_per_side
    return grid.cell_at(grid.strip_of(disk.x, side), grid.strip_of(disk.y, side), side)


@device
def _add_to_cell(point: Record, cells: Cells, disks: Array, index: int) -> None:
    cell = _cell_of(point, disks[index])
    cells.link[index] = cells.head[cell]
    cells.head[cell] = index


@device
def _remove_from_cell(point: Record, cells: Cells, disks: Array, index: int) -> None:
    cell = _cell_of(point, disks[index])
    before = cells.head[cell]
    if before == index:
        cells.head[cell] = cells.link[index]
        return
    while cells.link[before] != index:
        before = cells.link[before]
    cells.link[before] = cells.link[index]

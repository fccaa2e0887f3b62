"""Replicas drawn from equilibrium. Every backend starts from these."""

import numpy as np
from numpy import float32, float64, int32, int64, uint32

from gpusim.kernels.flight import cells as grid
from gpusim.kernels.flight.cells import Cells
from gpusim.kernels.jit import cpu_kernel, device
from gpusim.kernels.physics import random
from gpusim.kernels.physics.drive import start_drive
from gpusim.kernels.physics.motion import separation
from gpusim.kernels.records import Array, Record

END = int32(-1)


def equilibrate(
    points: Array,
    edges: Array,
    programs: Array,
    replicas: Array,
    disks: Array,
    sweeps: int,
    stride: float,
) -> None:
    """Draw velocities, and shuffle non-overlapping disks of one point by Metropolis moves.

    `stride` is the width of a trial move, as a share of the box.
    """
    point = points[0]
    head = np.empty(int(point["cells_per_side"]) ** 2, np.int32)
    cells = Cells(head, np.empty(point["disks"], np.int32))
    _equilibrate(points, edges[0], programs[0], replicas, disks, cells, sweeps, float(stride))


@cpu_kernel
def _equilibrate(
    points: Array,
    edges: Array,
    program: Array,
    replicas: Array,
    all_disks: Array,
    cells: Cells,
    sweeps: int,
    stride: float,
) -> None:
    point = points[0]
    for row in range(len(replicas)):
        body, disks = replicas[row], all_disks[row]
        stream = random.stream_of(point, body)
        _draw_velocities(point, body, disks, stream)
        start_drive(point, program, body)
        for cell in range(len(cells.head)):
            cells.head[cell] = END
        for index in range(point.disks):
            _enlist(point, cells, disks, index)
        for sweep in range(sweeps):
            for index in range(point.disks):
                words = random.random_words(stream, random.PLACEMENT, int64(sweep), uint32(index))
                disk = disks[index]
                x = int32(disk.x + int64(stride * int32(words[0])))
                y = int32(disk.y + int64(stride * int32(words[1])))
                if _in_body(point, edges, x, y) or _overlaps(point, cells, disks, index, x, y):
                    continue
                _delist(point, cells, disks, index)
                disk.x, disk.y = x, y
                _enlist(point, cells, disks, index)


@device
def _draw_velocities(point: Record, body: Record, disks: Array, stream: random.Stream) -> None:
    words = random.random_words(stream, random.START_BODY, int64(0), uint32(0))
    body_speed = float64(point.thermal_speed) * float64(point.mass_ratio) ** 0.5
    body.velocity = body_speed * random.normal_pair(words[0], words[1])[0]
    body.angle = words[2]
    for index in range(point.disks):
        words = random.random_words(stream, random.START_VELOCITY, int64(0), uint32(index))
        normal_x, normal_y = random.normal_pair(words[0], words[1])
        disks[index].vx = point.thermal_speed * normal_x
        disks[index].vy = point.thermal_speed * normal_y


@device
def _in_body(point: Record, edges: Array, x: int32, y: int32) -> bool:
    for index in range(point.edges):
        edge = edges[index]
        if edge.normal_x * float32(x) + edge.normal_y * float32(y) > edge.offset:
            return False
    return True


@device
def _overlaps(point: Record, cells: Cells, disks: Array, index: int, x: int32, y: int32) -> bool:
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
def _enlist(point: Record, cells: Cells, disks: Array, index: int) -> None:
    cell = _cell_of(point, disks[index])
    cells.link[index] = cells.head[cell]
    cells.head[cell] = index


@device
def _delist(point: Record, cells: Cells, disks: Array, index: int) -> None:
    cell = _cell_of(point, disks[index])
    before = cells.head[cell]
    if before == index:
        cells.head[cell] = cells.link[index]
        return
    while cells.link[before] != index:
        before = cells.link[before]
    cells.link[before] = cells.link[index]

"""Maps of the gas about the body, and the hits on each of its edges.

Replicas add to their group's sums, from any thread. The sums are integers, so the order does not
matter. `fields` is None unless the scan asks for them.
"""

import math
from typing import NamedTuple

from numpy import float32, float64, int32, int64, uint32

from gpusim.kernels.jit import device
from gpusim.kernels.physics.motion import Disk, Frame, along_axes, from_centre, velocity_at
from gpusim.kernels.portable import add_atomically
from gpusim.kernels.records import GROUPS, QUANTA, Array, Record

BACKWARD, AT_REST, FORWARD = range(3)
# A cell's sums over the disks found in it. Velocities are along the body's axes.
COUNT, FLOW_X, FLOW_Y, VELOCITY_X, VELOCITY_Y, SQUARE_SPEED = range(6)
HITS, IMPULSE = range(2)


class Fields(NamedTuple):
    """Each array begins with (group, direction). In a batch, the grid point comes before those."""

    samples: Array
    cells: Array  # (reservoir, x, y, sum)
    edges: Array  # (reservoir, edge, sum)


@device
def direction_of(velocity: float64) -> uint32:
    return uint32(FORWARD if velocity > 0 else BACKWARD if velocity < 0 else AT_REST)


@device
def add_sample(fields: Fields, replica: Record, direction: uint32) -> None:
    add_atomically(fields.samples[_group(replica)], direction, int64(1))


@device
def add_disk(
    fields: Fields, own: Record, replica: Record, direction: uint32, body: Frame, disk: Disk
) -> None:
    """`own` is the record of the disk's reservoir."""
    apart = from_centre(body, disk)
    x, y = along_axes(body, apart[0], apart[1])
    half = float32(0.5) * float32(fields.cells.shape[3])
    column, row = x * own.cells_per_length + half, y * own.cells_per_length + half
    if min(column, row) < float32(0) or max(column, row) >= half + half:
        return
    cell = fields.cells[_group(replica), direction, own.is_second, int32(column), int32(row)]
    (body_vx, body_vy), scale = velocity_at(body, apart), own.quanta_per_speed
    flow_x, flow_y = along_axes(body, scale * (disk.vx - body_vx), scale * (disk.vy - body_vy))
    vx, vy = along_axes(body, scale * disk.vx, scale * disk.vy)
    add_atomically(cell, COUNT, int64(1))
    add_atomically(cell, FLOW_X, _whole(flow_x))
    add_atomically(cell, FLOW_Y, _whole(flow_y))
    add_atomically(cell, VELOCITY_X, _whole(vx))
    add_atomically(cell, VELOCITY_Y, _whole(vy))
    add_atomically(cell, SQUARE_SPEED, _whole((vx * vx + vy * vy) * float32(1 / QUANTA)))


@device
def add_edge_hit(
    fields: Fields, own: Record, replica: Record, direction: uint32, edge: uint32, impulse: float32
) -> None:
    """`impulse` is the disk's gain in speed."""
    if replica.step >= own.burn_in_steps:
        sums = fields.edges[_group(replica), direction, own.is_second, edge]
        add_atomically(sums, HITS, int64(1))
        add_atomically(sums, IMPULSE, _whole(own.quanta_per_speed * impulse))


@device
def _group(replica: Record) -> uint32:
    return uint32(replica.number & uint32(GROUPS - 1))


@device
def _whole(value: float32) -> int64:
    return int64(value + float32(math.copysign(float32(0.5), value)))

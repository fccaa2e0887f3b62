"""The sums behind the maps of the gas about the body, and behind the forces on its edges.

At each sample, every disk near the body is added to the cell that it is in. Every hit is added to
its edge. The sums are kept apart by the *direction* in which the body then moves, and by the
replica's *group*, whose scatter gives the errors.

Replicas add to their group's sums from any thread. The sums are integers, so the order does not
matter: speeds are counted in *quanta*. `fields` is None unless the scan asks for them.
"""

import math
from typing import NamedTuple

from numpy import float32, float64, int32, int64, uint32

from gpusim.kernels.jit import device
from gpusim.kernels.physics.motion import BodyFrame, Disk, along_axes, from_centre, velocity_at
from gpusim.kernels.portable import add_atomically
from gpusim.kernels.records import GROUPS, QUANTA, Array, Record

BACKWARD, AT_REST, FORWARD = range(3)  # the directions
# A cell's sums over the disks found in it. Velocities are along the body's axes. The flow is
# relative to the body, and the square speed is in QUANTA square quanta.
COUNT, FLOW_X, FLOW_Y, VELOCITY_X, VELOCITY_Y, SQUARE_SPEED = range(6)
HITS, IMPULSE = range(2)  # an edge's sums


class Fields(NamedTuple):
    """One grid point's sums. Each array's axes begin with (group, direction).

    In a batch, the grid point's axis comes before those.
    """

    samples: Array  # how many were taken
    cells: Array  # (reservoir, x, y, sum)
    edges: Array  # (reservoir, edge, sum)


@device
def direction_of(velocity: float64) -> uint32:
    """FORWARD, BACKWARD or AT_REST, for a body of this velocity."""
    return uint32(FORWARD if velocity > 0 else BACKWARD if velocity < 0 else AT_REST)


@device
def add_sample(fields: Fields, replica: Record, direction: uint32) -> None:
    """Count one sample of the gas."""
    add_atomically(fields.samples[_group(replica)], direction, int64(1))


@device
def add_disk(
    fields: Fields, own: Record, replica: Record, direction: uint32, body: BodyFrame, disk: Disk
) -> None:
    """Add a disk to its cell, if it lies on the map. `own` is the record of its reservoir."""
    apart = from_centre(body, disk)
    x, y = along_axes(body, apart[0], apart[1])
    half = float32(0.5) * float32(fields.cells.shape[3])
    column, row = x * own.cells_per_length + half, y * own.cells_per_length + half
    if min(column, row) < float32(0) or max(column, row) >= half + half:
        return
    cell = fields.cells[_group(replica), direction, own.is_second, int32(column), int32(row)]
    body_vx, body_vy = velocity_at(body, apart)
    scale = own.quanta_per_speed
    flow_x, flow_y = along_axes(body, scale * (disk.vx - body_vx), scale * (disk.vy - body_vy))
    vx, vy = along_axes(body, scale * disk.vx, scale * disk.vy)
    add_atomically(cell, COUNT, int64(1))
    add_atomically(cell, FLOW_X, _nearest_int64(flow_x))
    add_atomically(cell, FLOW_Y, _nearest_int64(flow_y))
    add_atomically(cell, VELOCITY_X, _nearest_int64(vx))
    add_atomically(cell, VELOCITY_Y, _nearest_int64(vy))
    add_atomically(cell, SQUARE_SPEED, _nearest_int64((vx * vx + vy * vy) * float32(1 / QUANTA)))


@device
def add_edge_hit(
    fields: Fields, own: Record, replica: Record, direction: uint32, edge: uint32, impulse: float32
) -> None:
    """Add a hit after burn-in to its edge. `impulse` is the disk's gain in speed [length/time]."""
    if replica.step >= own.burn_in_steps:
        sums = fields.edges[_group(replica), direction, own.is_second, edge]
        add_atomically(sums, HITS, int64(1))
        add_atomically(sums, IMPULSE, _nearest_int64(own.quanta_per_speed * impulse))


@device
def _group(replica: Record) -> uint32:
    """The replica's number modulo GROUPS, which is a power of two."""
    return uint32(replica.number & uint32(GROUPS - 1))


@device
def _nearest_int64(value: float32) -> int64:
    """The nearest int64. Unlike `portable.nearest_integer`, it breaks ties alike on a GPU."""
    return int64(value + float32(math.copysign(float32(0.5), value)))

"""The CPU's neighbour list: what may meet before the forecast ends, kept true through collisions.

1. `build` forecasts every disk's rectangle, and lists the pairs that overlap.
2. `follow_disk` gives a deflected disk a new rectangle, and adds its new pairs. None is removed.
3. `follow_body` lists the disks near the body. That list holds while the body stays within a
   margin, as with the skin of a Verlet list.

Rectangles are in the coarse units of `forecast`. A *row* is one step of the forecast.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy import float32, int16, int32, int64, intp, uint32

from gpusim.kernels.bodies.answers import Bounds
from gpusim.kernels.cpu import sweep
from gpusim.kernels.cpu.forecast import (
    COARSE,
    LOW_HALF,
    CornerAndExtent,
    Rectangles,
    forecast,
    forecast_one,
    longer_side,
    new_rectangles,
    overlap,
)
from gpusim.kernels.cpu.intrinsics import aligned_zeros
from gpusim.kernels.cpu.lanes import (
    WIDTH,
    Lanes,
    append,
    copies,
    counting_from,
    first_true,
    largest,
    load,
    padded,
    store,
)
from gpusim.kernels.cpu.streaming import ThermostatNoise
from gpusim.kernels.cpu.sweep import NO_ROOM, Pairs, StripOrder
from gpusim.kernels.flight.gas import Gas
from gpusim.kernels.jit import device
from gpusim.kernels.physics.motion import separation
from gpusim.kernels.records import Array, Record

# The body's margin allows for this many times its present speed. It changes no result.
SPEEDING_UP = float32(1.5)
NO_MARGIN = -1  # the body is always beyond it, so the disks near it are listed anew
BODY_SPARE = 2  # added to a half length, to cover all rounding [coarse units]

# The list's single numbers, in a record so that a kernel can change them.
HEADER = np.dtype(
    [
        ("row", np.int64),  # the step that is under way
        ("rows", np.int64),  # the steps in this forecast
        ("pairs", np.int64),  # how many, or NO_ROOM
        ("near_body", np.int64),  # how many
        # `near_body` is complete while the body's centre is within `margin` of the anchor, along x
        # and y [grid units]. The whole body is then in the rectangle of `corner` and `extent`.
        ("anchor_x", np.int32),
        ("anchor_y", np.int32),
        ("margin", np.float32),
        ("corner", np.int32),
        ("extent", np.int32),
        # How far any rectangle reaches to either side of its strip's start [coarse units].
        ("reach_right", np.int32),
        ("reach_left", np.int32),
    ],
    align=True,
)


class NeighbourList(NamedTuple):
    """The disks' rectangles in one forecast, and the lists that follow from them."""

    headers: Array  # just one
    rectangles: Rectangles
    orders: tuple[StripOrder, ...]  # for each reservoir, since a disk meets only those of its own
    pairs: Pairs  # whose rectangles overlap
    near_body: Array  # disks that may meet the body, or be too fast for the box
    chosen: Array  # working space for a list of disks


def new_list(gases: Sequence[range], strip_bits: int, room: int) -> NeighbourList:
    """A list with room for so many pairs. `gases` has the numbers of each reservoir's disks."""
    disks = gases[-1].stop
    near_body, chosen = (aligned_zeros(padded(disks) + WIDTH, np.int32) for _ in range(2))
    orders = tuple(sweep.new_order(numbers, strip_bits) for numbers in gases)
    return NeighbourList(
        aligned_zeros(1, HEADER),
        new_rectangles(disks),
        orders,
        sweep.new_pairs(room),
        near_body,
        chosen,
    )


@device
def build(
    point: Record, gas: Gas, noise: ThermostatNoise, rows: int, neighbours: NeighbourList
) -> None:
    """Forecast `rows` steps, and list the pairs whose rectangles overlap."""
    header, widest = neighbours.headers[0], copies(0)
    for start in range(0, intp(point.disks), WIDTH):
        corner, extent = forecast(point, gas, noise, rows, start)
        store(neighbours.rectangles.corner, start, corner)
        store(neighbours.rectangles.extent, start, extent)
        widest = max(widest, extent >> 16)
    strip_width = 1 << neighbours.orders[0].shift
    header.reach_right, header.reach_left = largest(widest) + strip_width, 0
    header.rows, header.margin, header.pairs = rows, NO_MARGIN, 0
    for order in neighbours.orders:
        if point.diameter > float32(0) and order.disks and header.pairs != NO_ROOM:
            sweep.sort(neighbours.rectangles, order)
            header.pairs = sweep.find_pairs(order, neighbours.pairs, header.pairs)


@device
def follow_body(point: Record, bounds: Bounds, neighbours: NeighbourList) -> None:
    """List the disks near the body anew, if its flight leaves the margin."""
    header, speed = neighbours.headers[0], max(abs(bounds.vx), abs(bounds.vy))
    strayed_x = separation(bounds.x, header.anchor_x)
    strayed_y = separation(bounds.y, header.anchor_y)
    if max(abs(strayed_x), abs(strayed_y)) + speed <= header.margin:
        return
    header.anchor_x, header.anchor_y = bounds.x, bounds.y
    header.margin = SPEEDING_UP * speed * float32(header.rows - header.row)
    half_width = _coarse_length(bounds.half_width + header.margin)
    half_height = _coarse_length(bounds.half_height + header.margin)
    left, bottom = (bounds.x >> 16) - half_width, (bounds.y >> 16) - half_height
    header.corner = (left << 16) | (bottom & LOW_HALF)
    header.extent = ((2 * half_width + 1) << 16) | (2 * half_height + 1)
    rectangles, disks, count = neighbours.rectangles, intp(point.disks), 0
    for start in range(0, disks, WIDTH):
        corner, extent = load(rectangles.corner, start), load(rectangles.extent, start)
        disk, is_near = counting_from(start), _need_checking(point, header, corner, extent)
        count = append(neighbours.near_body, count, disk, is_near & (disk < disks))
    header.near_body = count


@device
def follow_disk(
    point: Record, gas: Gas, noise: ThermostatNoise, neighbours: NeighbourList, disk: uint32
) -> int:
    """Forecast again for a disk that may have been deflected, and bring the lists up to date.

    Leaves the disks that it can meet at the start of `neighbours.chosen`, and returns their number.
    """
    header = neighbours.headers[0]
    corner, extent = forecast_one(point, gas, noise, header.row, header.rows, disk)
    before = neighbours.rectangles.corner[disk], neighbours.rectangles.extent[disk]
    neighbours.rectangles.corner[disk], neighbours.rectangles.extent[disk] = corner, extent
    if first_true(_need_checking(point, header, copies(corner), copies(extent))) < WIDTH:
        header.margin = NO_MARGIN
    if point.diameter == float32(0):
        return 0
    first, last = neighbours.orders[0], neighbours.orders[-1]
    order = first if disk < last.first else last  # that of its reservoir
    left, width = corner >> 16, extent >> 16
    # The disk stays in its old strip, so every later search must reach as far as it has strayed.
    strayed = int16(left - (order.strip[disk] << order.shift))
    header.reach_right = max(header.reach_right, strayed + width)
    header.reach_left = max(header.reach_left, -strayed)
    starts = left - header.reach_right, left + width + header.reach_left
    count = sweep.find_neighbours(order, disk, corner, extent, starts, neighbours.chosen)
    sweep.replace_rectangle(order, disk, corner, extent)
    if header.row + 1 < header.rows and header.pairs != NO_ROOM:
        _add_pairs(neighbours, disk, before, count)
    return count


@device
def _add_pairs(
    neighbours: NeighbourList, disk: uint32, before: CornerAndExtent, count: int
) -> None:
    """List a disk's pairs with the first `count` in `chosen`, if they are new.

    Those that met its old rectangle, `before`, are listed already. To spare a branch, each pair is
    written at the list's end, and the list grows only if the pair is new.
    """
    header = neighbours.headers[0]
    first, second = neighbours.pairs
    if header.pairs + count > len(first):
        header.pairs = NO_ROOM
        return
    for index in range(count):
        other, end = uint32(neighbours.chosen[index]), uint32(header.pairs)
        first[end], second[end] = disk, other
        corner, extent = neighbours.rectangles.corner[other], neighbours.rectangles.extent[other]
        is_new = first_true(overlap(before[0], before[1], corner, extent)) == WIDTH
        header.pairs += is_new


@device
def _need_checking(point: Record, header: Record, corner: Lanes, extent: Lanes) -> Lanes:
    """Which rectangles meet the body's, or are so long that their disk may be too fast."""
    too_fast = int32(point.top_speed) >> 16
    return overlap(corner, extent, header.corner, header.extent) | (longer_side(extent) >= too_fast)


@device
def _coarse_length(half_length: float32) -> int64:
    """A half length in coarse units: rounded up, and at most half the box."""
    return min(int64(half_length * float32(1 / COARSE)) + BODY_SPARE, int64(LOW_HALF // 2))

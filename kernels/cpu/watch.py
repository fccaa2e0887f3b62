"""The pairs and the disks to watch until the forecast ends, kept true through collisions."""

from typing import NamedTuple

import numpy as np
from numpy import float32, int16, int32, int64, uint32

from gpusim.kernels.cpu import sweep
from gpusim.kernels.cpu.forecast import (
    COARSE,
    LOW_HALF,
    Rectangle,
    Rectangles,
    forecast,
    forecast_one,
    longer_side,
    new_rectangles,
    overlap,
)
from gpusim.kernels.cpu.lanes import (
    WIDTH,
    Lanes,
    append,
    copies,
    counting_from,
    first_true,
    largest,
    load,
    store,
)
from gpusim.kernels.cpu.memory import aligned_zeros
from gpusim.kernels.cpu.streaming import Noise, padded
from gpusim.kernels.cpu.sweep import NO_ROOM, Order, Pairs
from gpusim.kernels.flight.gas import Gas
from gpusim.kernels.jit import device
from gpusim.kernels.records import Array, Record

LEDGER = np.dtype(
    [
        ("row", np.int64),  # of the noise, for the step that is under way
        ("rows", np.int64),
        ("pairs", np.int64),  # how many, or NO_ROOM
        ("singles", np.int64),
        ("anchor", np.int64),  # the singles are complete while the body is within
        ("leash", np.float32),  # this distance of this place,
        ("corner", np.int32),  # and so in this rectangle
        ("extent", np.int32),
        ("over", np.int32),  # how far any rectangle reaches from its strip's start [coarse]
        ("under", np.int32),
    ],
    align=True,
)


class Watch(NamedTuple):
    ledgers: Array  # just one
    rectangles: Rectangles
    order: Order
    pairs: Pairs  # whose rectangles overlap
    singles: Array  # disks that may meet the body, or be too fast for the box
    chosen: Array  # working space for a list of disks


def new_watch(disks: int, strip_bits: int, room: int) -> Watch:
    singles, chosen = (aligned_zeros(padded(disks) + WIDTH, np.int32) for _ in range(2))
    order, pairs = sweep.new_order(disks, strip_bits), sweep.new_pairs(room)
    return Watch(aligned_zeros(1, LEDGER), new_rectangles(disks), order, pairs, singles, chosen)


@device
def begin_watch(point: Record, gas: Gas, noise: Noise, rows: int, watch: Watch) -> None:
    """Forecast so many steps, and find the pairs to watch."""
    ledger, widest = watch.ledgers[0], copies(0)
    for start in range(0, watch.order.disks, WIDTH):
        corner, extent = forecast(point, gas, noise, rows, start)
        store(watch.rectangles.corner, start, corner)
        store(watch.rectangles.extent, start, extent)
        widest = max(widest, extent >> 16)
    ledger.over, ledger.under = largest(widest) + (1 << watch.order.shift), 0
    ledger.rows, ledger.leash, ledger.pairs = rows, -1, 0
    if point.diameter > float32(0):
        sweep.sort(watch.rectangles, watch.order)
        ledger.pairs = sweep.find_pairs(watch.order, watch.pairs)


@device
def follow_body(point: Record, body: Record, watch: Watch) -> None:
    """List the singles anew if the body's flight leaves its leash."""
    ledger, speed = watch.ledgers[0], abs(float32(body.velocity))
    if abs(float32(body.position - ledger.anchor)) + speed <= ledger.leash:
        return
    ledger.anchor = body.position
    ledger.leash = float32(1.5) * speed * float32(ledger.rows - ledger.row)
    half_width, half_height = _coarse(point.half_width + ledger.leash), _coarse(point.half_height)
    ledger.corner = ((body.position >> 16) - half_width) << 16 | -half_height & LOW_HALF
    ledger.extent = (2 * half_width + 1) << 16 | 2 * half_height + 1
    disks, singles = watch.order.disks, 0
    for start in range(0, disks, WIDTH):
        corner, extent = load(watch.rectangles.corner, start), load(watch.rectangles.extent, start)
        disk, is_single = counting_from(start), _are_single(point, ledger, corner, extent)
        singles = append(watch.singles, singles, disk, is_single & (disk < disks))
    ledger.singles = singles


@device
def follow_disk(point: Record, gas: Gas, noise: Noise, watch: Watch, disk: uint32) -> int:
    """Forecast again for a disk that may have been deflected.

    Leaves those that it can meet at the start of `watch.chosen`, and counts them.
    """
    ledger = watch.ledgers[0]
    corner, extent = forecast_one(point, gas, noise, ledger.row, ledger.rows, disk)
    before = watch.rectangles.corner[disk], watch.rectangles.extent[disk]
    watch.rectangles.corner[disk], watch.rectangles.extent[disk] = corner, extent
    if first_true(_are_single(point, ledger, copies(corner), copies(extent))) < WIDTH:
        ledger.leash = -1
    if point.diameter == float32(0):
        return 0
    left, width = corner >> 16, extent >> 16
    shift = int16(left - (watch.order.strip[disk] << watch.order.shift))
    ledger.over, ledger.under = max(ledger.over, shift + width), max(ledger.under, -shift)
    lefts = left - ledger.over, left + width + ledger.under
    count = sweep.find_neighbours(watch.order, disk, corner, extent, lefts, watch.chosen)
    sweep.replace_rectangle(watch.order, disk, corner, extent)
    if ledger.row + 1 < ledger.rows and ledger.pairs != NO_ROOM:
        _add_pairs(watch, disk, before, count)
    return count


@device
def _add_pairs(watch: Watch, disk: uint32, before: Rectangle, count: int) -> None:
    """Those that met its old rectangle are listed already."""
    ledger, (first, second) = watch.ledgers[0], watch.pairs
    if ledger.pairs + count > len(first):
        ledger.pairs = NO_ROOM
        return
    for index in range(count):
        other, end = uint32(watch.chosen[index]), uint32(ledger.pairs)
        first[end], second[end] = disk, other
        corner, extent = watch.rectangles.corner[other], watch.rectangles.extent[other]
        ledger.pairs += first_true(overlap(before[0], before[1], corner, extent)) == WIDTH


@device
def _are_single(point: Record, ledger: Record, corner: Lanes, extent: Lanes) -> Lanes:
    too_fast = int32(point.top_speed) >> 16
    return overlap(corner, extent, ledger.corner, ledger.extent) | (longer_side(extent) >= too_fast)


@device
def _coarse(half_length: float32) -> int64:
    """Rounded up with room to spare, and at most half the box."""
    return min(int64(half_length * float32(1 / COARSE)) + 2, int64(LOW_HALF // 2))

"""The pairs and the disks to watch until the forecast ends, kept true through collisions."""

from typing import NamedTuple

import numpy as np
from numpy import float32, int16, int32, int64, uint32

from gpusim.kernels.cpu import forecast as ahead
from gpusim.kernels.cpu.forecast import COARSE, LOW_HALF, Rectangles
from gpusim.kernels.cpu.lanes import (
    WIDTH,
    Lanes,
    append,
    copies,
    counting_from,
    largest,
    load,
    store,
)
from gpusim.kernels.cpu.memory import aligned_zeros
from gpusim.kernels.cpu.sieve import NO_ROOM, Pairs, Sieve, find_pairs, new_pairs, new_sieve
from gpusim.kernels.cpu.streaming import Noise, padded
from gpusim.kernels.flight import cells as grid
from gpusim.kernels.flight.cells import Cells
from gpusim.kernels.flight.gas import Gas
from gpusim.kernels.jit import device
from gpusim.kernels.records import Array, Record

LAST_BASE = 2**30

# The centre, half width and half height of the body's range, and the least extent that is too fast.
Window = tuple[int64, int64, int64, int64]

LEDGER = np.dtype(
    [
        ("pairs", np.int64),  # how many, or NO_ROOM
        ("singles", np.int64),
        ("anchor", np.int64),  # the singles are complete while the body is within
        ("leash", np.float32),  # this distance of this place
        ("base", np.int32),  # of the cell list
        ("over", np.int32),  # how far any rectangle reaches from where it was listed [coarse]
        ("under", np.int32),
    ],
    align=True,
)


class Watch(NamedTuple):
    ledgers: Array  # just one
    rectangles: Rectangles
    listed: Array  # for each disk, the corner under which the cell list holds it
    cells: Cells
    sieve: Sieve
    pairs: Pairs  # whose rectangles overlap
    singles: Array  # disks that may meet the body, or be too fast for the box
    chosen: Array  # working space for a list of disks


def new_watch(disks: int, side: int, room: int) -> Watch:
    link, listed, singles, chosen = (aligned_zeros(padded(disks) + WIDTH, "i4") for _ in range(4))
    cells, rectangles = Cells(aligned_zeros(side**2, "i4"), link), ahead.new_rectangles(disks)
    ledgers, sieve = aligned_zeros(1, LEDGER), new_sieve(disks)
    return Watch(ledgers, rectangles, listed, cells, sieve, new_pairs(room), singles, chosen)


@device
def begin_watch(point: Record, gas: Gas, noise: Noise, rows: int, watch: Watch) -> None:
    """Forecast so many steps, and find the pairs to watch."""
    ledger, disks = watch.ledgers[0], np.intp(point.disks)
    longest, large, cell = copies(0), 0, COARSE // point.cells_per_side
    for start in range(0, disks, WIDTH):
        ahead.forecast(point, gas, noise, 0, rows, start, watch.rectangles)
        store(watch.listed, start, load(watch.rectangles.corner, start))
        disk, length = counting_from(start), ahead.longer_side(load(watch.rectangles.extent, start))
        longest = max(longest, length)
        large = append(watch.chosen, large, disk, (length >= cell) & (disk < disks))
    ledger.over, ledger.under, ledger.leash, ledger.pairs = largest(longest), 0, -1, 0
    if point.diameter > float32(0):
        _void_cells(point, watch)
        cells, base = watch.cells, ledger.base
        ledger.pairs = find_pairs(point, watch.rectangles, cells, base, watch.sieve, watch.pairs)
        for index in range(large):
            _add_pairs_of(point, watch, uint32(watch.chosen[index]))


@device
def follow_body(point: Record, body: Record, steps: int, watch: Watch) -> None:
    """List the singles anew, for so many steps, if the body's flight leaves its leash."""
    ledger, speed = watch.ledgers[0], abs(float32(body.velocity))
    if abs(float32(body.position - ledger.anchor)) + speed <= ledger.leash:
        return
    ledger.anchor, ledger.leash = body.position, float32(1.5) * speed * float32(steps)
    disks, singles, window = np.intp(point.disks), 0, _body_window(point, ledger)
    for start in range(0, disks, WIDTH):
        corner, extent = load(watch.rectangles.corner, start), load(watch.rectangles.extent, start)
        disk, is_single = counting_from(start), _is_single(window, corner, extent)
        singles = append(watch.singles, singles, disk, is_single & (disk < disks))
    ledger.singles = singles


@device
def _body_window(point: Record, ledger: Record) -> Window:
    half_width = int64(min(point.half_width + ledger.leash, float32(2**31))) // COARSE + 2
    half_height, too_fast = int64(point.half_height) // COARSE + 2, int64(point.top_speed) // COARSE
    return ledger.anchor >> 16, half_width, half_height, too_fast


@device
def _is_single(window: Window, corner: Lanes, extent: Lanes) -> Lanes:
    centre, half_width, half_height, too_fast = window
    in_x = ahead.spans_meet(centre - half_width, 2 * half_width, corner >> 16, extent >> 16)
    in_y = ahead.spans_meet(-half_height, 2 * half_height, corner, extent & LOW_HALF)
    return (in_x & in_y) | (ahead.longer_side(extent) >= too_fast)


@device
def follow_deflected(
    point: Record, gas: Gas, noise: Noise, row: int, rows: int, watch: Watch, deflected: int
) -> None:
    """Forecast again for the disks at the start of `watch.chosen`, from `row` on."""
    ledger, corners = watch.ledgers[0], watch.rectangles.corner
    window = _body_window(point, ledger)
    for index in range(deflected):
        disk = uint32(watch.chosen[index])
        ahead.forecast(point, gas, noise, row, rows, int(disk) // WIDTH * WIDTH, watch.rectangles)
        if _is_single(window, *_rectangle(watch, disk)):
            ledger.leash = -1
        if point.diameter > float32(0):
            for half in (16, 0):
                shift = int16((corners[disk] >> half) - (watch.listed[disk] >> half))
                length = (watch.rectangles.extent[disk] >> half) & LOW_HALF
                ledger.over, ledger.under = (
                    max(ledger.over, shift + length),
                    max(ledger.under, -shift),
                )
            _add_pairs_of(point, watch, disk)


@device
def _add_pairs_of(point: Record, watch: Watch, disk: uint32) -> None:
    """Pair one disk with all that its rectangle meets, whatever its size and theirs."""
    ledger, side, (corner, extent) = watch.ledgers[0], point.cells_per_side, _rectangle(watch, disk)
    column, last_column = _homes_in_reach(ledger, corner >> 16, extent >> 16, side)
    first_row, last_row = _homes_in_reach(ledger, corner & LOW_HALF, extent & LOW_HALF, side)
    row, base = first_row, ledger.base
    while ledger.pairs != NO_ROOM:
        entry = watch.cells.head[grid.cell_at(column, row, side)]
        while entry >= base:
            other = uint32(entry - base)
            if other != disk and ahead.overlap(corner, extent, *_rectangle(watch, other)):
                if ledger.pairs + WIDTH >= len(watch.pairs.first):
                    ledger.pairs = NO_ROOM
                    return
                watch.pairs.first[ledger.pairs], watch.pairs.second[ledger.pairs] = disk, other
                ledger.pairs += 1
            entry = watch.cells.link[other]
        if row == last_row and column == last_column:
            return
        column, row = grid.next_in_block(column, row, first_row, last_row, side)


@device
def _rectangle(watch: Watch, disk: uint32) -> tuple[int64, int64]:
    return int64(uint32(watch.rectangles.corner[disk])), int64(
        uint32(watch.rectangles.extent[disk])
    )


@device
def _homes_in_reach(
    ledger: Record, low: int64, length: int64, side: uint32
) -> tuple[uint32, uint32]:
    below, above = float32(ledger.over * COARSE), float32((length + ledger.under) * COARSE)
    return grid.strips_within(int32(low * COARSE), below, above, side)


@device
def _void_cells(point: Record, watch: Watch) -> None:
    """Void the cell list's entries, clearing it only when their numbers run out."""
    ledger = watch.ledgers[0]
    ledger.base += point.disks
    if ledger.base > LAST_BASE:
        ledger.base = 1
        for cell in range(len(watch.cells.head)):
            watch.cells.head[cell] = 0

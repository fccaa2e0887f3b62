"""The cell list, which a GPU's block rebuilds for every step.

A disk is listed under its home: the cell that holds the lower left corner of the rectangle that it
sweeps in the step. Each cell is a linked list, so none can overflow. An entry is the disk's number
plus a base that grows with every rebuild, which makes older entries void without clearing.

A usual disk's rectangle is no larger than a cell. Of two disks with different homes, the one
further left, or else further down, looks for the other, and only if its rectangle crosses into that
column or row.

The box has `side` cells along each axis. A *strip* is a column or a row of them.
"""

from typing import NamedTuple

from numpy import float32, int32, uint32, uint64

from gpusim.kernels.jit import device
from gpusim.kernels.records import Array

SWEPT_RADIUS = 0.501  # diameters: a little over a half, against rounding
QUARTER_BOX = 2.0**30


class Cells(NamedTuple):
    """The linked lists of the disks in each cell."""

    head: Array  # for each cell, its first entry
    link: Array  # for each disk, the next entry of its cell


@device
def swept_span(position: int32, velocity: float32, diameter: float32) -> tuple[int32, int32]:
    """The lowest and highest coordinate that a disk covers in a step."""
    radius = float32(SWEPT_RADIUS) * diameter
    low = int32(position + int32(min(velocity, float32(0)) - radius))
    return low, int32(position + int32(max(velocity, float32(0)) + radius))


@device
def strip_of(position: int32, side: uint32) -> uint32:
    """The column or row of cells that holds a coordinate."""
    return uint32(uint64(uint32(position)) * uint64(side) >> uint64(32))


@device
def swept_strips(
    position: int32, velocity: float32, diameter: float32, side: uint32
) -> tuple[uint32, uint32]:
    """The first and last strip that a disk touches in a step."""
    low, high = swept_span(position, velocity, diameter)
    return strip_of(low, side), strip_of(high, side)


@device
def next_strip(strip: uint32, side: uint32) -> uint32:
    """The strip after this one, round the periodic box."""
    following = uint32(strip + uint32(1))
    return uint32(0) if following == side else following


@device
def previous_strip(strip: uint32, side: uint32) -> uint32:
    """The strip before this one, round the periodic box."""
    return uint32((side if strip == uint32(0) else strip) - uint32(1))


@device
def cell_at(column: uint32, row: uint32, side: uint32) -> uint32:
    """The index of a cell in `Cells.head`."""
    return uint32(column * side + row)


@device
def strips_within(
    position: int32, below: float32, above: float32, side: uint32
) -> tuple[uint32, uint32]:
    """The first and last strip that reach from `below` under a coordinate to `above` over it."""
    if below + above > float32(QUARTER_BOX):  # all strips, before the two ends can wrap round
        return uint32(0), uint32(side - uint32(1))
    low, high = int32(position - int32(below)), int32(position + int32(above))
    return strip_of(low, side), strip_of(high, side)


@device
def next_in_block(
    column: uint32, row: uint32, first_row: uint32, last_row: uint32, side: uint32
) -> tuple[uint32, uint32]:
    """The cell after this one, in a walk up each column of a block of cells."""
    if row == last_row:
        return next_strip(column, side), first_row
    return column, next_strip(row, side)

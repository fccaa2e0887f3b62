"""The rectangles that hold the disks' paths through a window.

A corner is one 32-bit word: the top 16 bits of x, and then those of y. One subtraction so compares
both axes, and its overflow is the periodic boundary. That works for rectangles that are narrower
than a quarter of the box. Every rounding here makes a rectangle larger, so no overlap is missed.
"""

from typing import NamedTuple

from numpy import float32, int32, uint32

from gpusim.kernels.bodies.answers import Region
from gpusim.kernels.cuda.toolkit import libdevice
from gpusim.kernels.jit import device
from gpusim.kernels.physics.motion import Disk, separation
from gpusim.kernels.portable import nearest_integer
from gpusim.kernels.records import Array, Index

# Added on every side [grid units]. It covers the cut to 16 bits, a borrow between the two halves
# of a word, and all rounding.
MARGIN = int32(3 << 16)
WIDEST = float32(2**30 - 4 * MARGIN)  # of a path with its disk: just under a quarter of the box
HALF_WORD = uint32(16)  # bits
# In each half of a difference of corners: the bit that is set if it is negative, and the two of
# which one is set if it is a quarter of the box or more.
SIGNS, QUARTERS = uint32(0x8000_8000), uint32(0xC000_C000)
TOP_HALVES = 0x7632  # tells `byte_perm` to take bytes 7, 6, 3 and 2 of the eight in two words


class Rectangle(NamedTuple):
    """A rectangle, as its lower left and upper right corners."""

    low: uint32
    high: uint32


class Extent(NamedTuple):
    """How far a path leads from its start [grid units]. `left` and `bottom` are 0 or less."""

    left: int32
    right: int32
    bottom: int32
    top: int32


@device
def get_rectangle(rectangles: Array, index: Index) -> Rectangle:
    return Rectangle(rectangles[index].low, rectangles[index].high)


@device
def set_rectangle(rectangles: Array, index: Index, rectangle: Rectangle) -> None:
    rectangles[index].low, rectangles[index].high = rectangle


@device
def extent_of_flight(x: float32, y: float32) -> Extent:
    """The extent of a straight path, with the displacement (x, y)."""
    along_x, along_y, zero = nearest_integer(x), nearest_integer(y), int32(0)
    return Extent(min(along_x, zero), max(along_x, zero), min(along_y, zero), max(along_y, zero))


@device
def swept(start: Disk, path: Extent, diameter: float32) -> Rectangle:
    """The rectangle that a whole disk stays in, on a path from `start`."""
    reach = int32(nearest_integer(float32(0.5) * diameter) + MARGIN)
    low = _corner(int32(start.x + path.left - reach), int32(start.y + path.bottom - reach))
    high = _corner(int32(start.x + path.right + reach), int32(start.y + path.top + reach))
    return Rectangle(low, high)


@device
def widened(rectangle: Rectangle, shift: Extent) -> Rectangle:
    """A rectangle grown so that it still holds its path, when that is shifted by up to `shift`."""
    lower = _corner(int32(MARGIN - shift.left), int32(MARGIN - shift.bottom))
    higher = _corner(int32(MARGIN + shift.right), int32(MARGIN + shift.top))
    return Rectangle(uint32(rectangle.low - lower), uint32(rectangle.high + higher))


@device
def around_both(first: Rectangle, second: Rectangle) -> Rectangle:
    """A rectangle that holds two which overlap."""
    zero = int32(0)
    # Read whole, a difference of corners is that in x. Shifted up, it is that in y.
    low, high = int32(second.low - first.low), int32(second.high - first.high)
    bottom, top = int32(low << HALF_WORD), int32(high << HALF_WORD)
    beyond = Extent(min(low, zero), max(high, zero), min(bottom, zero), max(top, zero))
    return widened(first, beyond)


@device
def is_too_wide(rectangle: Rectangle) -> bool:
    """Whether a side spans a quarter of the box or more, so that `overlap` cannot be trusted."""
    return bool(uint32(uint32(rectangle.high - rectangle.low) & QUARTERS) != uint32(0))


@device
def overlap(first: Rectangle, second: Rectangle) -> bool:
    """Whether each rectangle's upper corner is at or beyond the other's lower one, on both axes."""
    apart = uint32(uint32(first.high - second.low) | uint32(second.high - first.low))
    return bool(uint32(apart & SIGNS) == uint32(0))


@device
def meets_region(rectangle: Rectangle, region: Region) -> bool:
    """Whether a rectangle overlaps a region, which may have any size."""
    half_sides = uint32(uint32(uint32(rectangle.high - rectangle.low) >> uint32(1)) & ~SIGNS)
    middle = uint32(rectangle.low + half_sides)
    # Read whole, a word is its x but for a rounding, which the margin covers.
    apart_x, half_width = separation(int32(middle), region.x), float32(half_sides)
    apart_y = separation(int32(middle << HALF_WORD), region.y)
    half_height = float32(uint32(half_sides << HALF_WORD))
    is_within_x = abs(apart_x) <= region.half_width + half_width
    return bool(is_within_x & (abs(apart_y) <= region.half_height + half_height))


@device
def _corner(x: int32, y: int32) -> uint32:
    """The top halves of x and y in one word, by a single instruction."""
    return uint32(libdevice.byte_perm(y, x, int32(TOP_HALVES)))

"""The rectangles that hold the disks' paths through a window.

A corner is one word: the top 16 bits of x, and then those of y. One subtraction so compares both
axes, in the periodic box, for rectangles that are narrower than a quarter of it.
"""

from typing import NamedTuple

from numpy import float32, int32, uint32

from gpusim.kernels.bodies.geometry import Region
from gpusim.kernels.cuda.toolkit import libdevice
from gpusim.kernels.jit import device
from gpusim.kernels.physics.motion import Disk, separation
from gpusim.kernels.portable import nearest_integer
from gpusim.kernels.records import Array, Index

# It covers the cut to 16 bits, a borrow from x's half of a word to y's, and all rounding.
MARGIN = int32(3 << 16)
WIDEST = float32(2**30 - 4 * MARGIN)  # of a path with its disk
HALF = uint32(16)
SIGNS, QUARTERS = uint32(0x8000_8000), uint32(0xC000_C000)
TOP_HALVES = 0x7632  # as bytes of two words


class Rectangle(NamedTuple):
    low: uint32
    high: uint32


class Extent(NamedTuple):
    """How far a path leads from its start."""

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
    along_x, along_y, zero = nearest_integer(x), nearest_integer(y), int32(0)
    return Extent(min(along_x, zero), max(along_x, zero), min(along_y, zero), max(along_y, zero))


@device
def swept(start: Disk, path: Extent, diameter: float32) -> Rectangle:
    reach = int32(nearest_integer(float32(0.5) * diameter) + MARGIN)
    low = _corner(int32(start.x + path.left - reach), int32(start.y + path.bottom - reach))
    high = _corner(int32(start.x + path.right + reach), int32(start.y + path.top + reach))
    return Rectangle(low, high)


@device
def widened(rectangle: Rectangle, shift: Extent) -> Rectangle:
    """So that it also holds its path when that is shifted by up to so much."""
    lower = _corner(int32(MARGIN - shift.left), int32(MARGIN - shift.bottom))
    higher = _corner(int32(MARGIN + shift.right), int32(MARGIN + shift.top))
    return Rectangle(uint32(rectangle.low - lower), uint32(rectangle.high + higher))


@device
def around_both(first: Rectangle, second: Rectangle) -> Rectangle:
    """For two that overlap."""
    low, high, zero = int32(second.low - first.low), int32(second.high - first.high), int32(0)
    bottom, top = int32(low << HALF), int32(high << HALF)
    return widened(
        first, Extent(min(low, zero), max(high, zero), min(bottom, zero), max(top, zero))
    )


@device
def is_too_wide(rectangle: Rectangle) -> bool:
    return bool(uint32(uint32(rectangle.high - rectangle.low) & QUARTERS) != uint32(0))


@device
def overlap(first: Rectangle, second: Rectangle) -> bool:
    apart = uint32(uint32(first.high - second.low) | uint32(second.high - first.low))
    return bool(uint32(apart & SIGNS) == uint32(0))


@device
def meets_region(rectangle: Rectangle, region: Region) -> bool:
    """The region may have any size."""
    half_sides = uint32(uint32(uint32(rectangle.high - rectangle.low) >> uint32(1)) & ~SIGNS)
    middle = uint32(rectangle.low + half_sides)
    # Read whole, a word is its x but for a rounding, which the margin covers.
    apart_x, half_width = separation(int32(middle), region.x), float32(half_sides)
    apart_y, half_height = (
        separation(int32(middle << HALF), region.y),
        float32(uint32(half_sides << HALF)),
    )
    is_within_x = abs(apart_x) <= region.half_width + half_width
    return bool(is_within_x & (abs(apart_y) <= region.half_height + half_height))


@device
def _corner(x: int32, y: int32) -> uint32:
    return uint32(libdevice.byte_perm(y, x, int32(TOP_HALVES)))

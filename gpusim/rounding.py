"""When two numbers are the same but for rounding.

A scan's numbers come from typing, from ranges, from arithmetic and from older stores, so values
that are meant to be equal can differ in their last digits. These tolerances compare stores and
scans. `scan/_tolerances.py` has those by which a scan reads its own values.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

# Relative, between two scans' values of one key. A range keeps 12 digits, and a density that is
# derived from such values, through a squared length, keeps fewer.
SAME_PARAMETER = 1e-10
# Between the corners of two outlines, as a share of the body's half extent. Corners that are
# computed from a width and an angle, or shifted to another origin, carry rounding.
SAME_OUTLINE = 1e-9
# A parameter such as 6.9e-18 may be what arithmetic has left of a zero. It counts as zero if it is
# below NEAR_ZERO times the smallest of its point's natural units, and if it changes the force by
# no more than SAME_FORCE, relative to that force or to gamma * v0.
NEAR_ZERO = 1e-12
SAME_FORCE = 1e-9
# Between a store's coordinate and its scan's values, relative to each value and to the largest.
# Older stores hold a range's values before they were rounded to 12 digits.
SAME_COORDINATE = 1e-12
# Of measured time / duration. The first is samples * sample_interval, so a finished replica's
# share is exactly 1 only after rounding.
SHARE_DECIMALS = 12


def canonical(value: Any) -> Any:
    """A number as text of 12 digits, so that a value from a range and the same one typed agree.

    Anything else is returned as it is. This feeds the hashes behind random keys and `point_id`, so
    it must never change.
    """
    if isinstance(value, int | float):
        return f"{value + 0.0:.12g}"  # adding 0.0 turns -0.0 into 0.0
    return value


def is_same_parameter(first: float, second: float) -> bool:
    """Whether two scans' values of one key agree to ten digits."""
    return math.isclose(first, second, rel_tol=SAME_PARAMETER)


def ratio_rounded_up(ratio: float) -> int:
    """The ceiling of a ratio of two parameters, except that 3.0000000000001 gives 3."""
    return math.ceil(ratio * (1 - SAME_PARAMETER))


def is_same_coordinate(found: NDArray[Any], written: NDArray[Any]) -> bool:
    """Whether a store's coordinate still has the values written. Only floats may differ at all."""
    if found.shape != written.shape:
        return False
    largest = np.abs(written).max() if written.dtype.kind == "f" else 0
    if not largest:
        return bool((found == written).all())
    return np.allclose(found, written, rtol=SAME_COORDINATE, atol=SAME_COORDINATE * largest)


def counts_from_zero(numbers: NDArray[Any]) -> bool:
    """Whether these are 0, 1, 2, ... A gap is a whole unit, so the tolerance is absolute."""
    return np.allclose(numbers, np.arange(len(numbers)), rtol=0, atol=0.01)

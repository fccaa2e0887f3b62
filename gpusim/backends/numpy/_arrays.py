"""The arrays that the backend works on. The replica is always their first axis."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
State = dict[str, NDArray[Any]]

LARGEST_BLOCK = 2**16  # elements


def blocks(rows: int, width: int) -> list[slice]:
    """Shares of so many rows, small enough that working on one takes little memory."""
    height = max(LARGEST_BLOCK // width, 1)
    return [slice(first, first + height) for first in range(0, rows, height)]


def dot(first: Floats, second: Floats) -> Floats:
    """Of vectors on the last axis. A matrix product's rounding would depend on the batch."""
    return first[..., 0] * second[..., 0] + first[..., 1] * second[..., 1]


def wrapped(coordinate: Floats, box: float) -> Floats:
    """The periodic image nearest to 0."""
    return coordinate - box * np.rint(coordinate / box)

"""Working arrays for the CPU kernels, which cannot allocate."""

import numpy as np
from numpy.typing import DTypeLike

from gpusim.kernels.records import Array

CACHE_LINE = 64


def aligned_zeros(length: int, dtype: DTypeLike) -> Array:
    """Starts on a cache line and shares none, so vectors load whole and threads never contend."""
    size = length * np.dtype(dtype).itemsize
    raw = np.zeros(size + 2 * CACHE_LINE, np.uint8)
    start = -raw.ctypes.data % CACHE_LINE
    return raw[start : start + size].view(dtype)

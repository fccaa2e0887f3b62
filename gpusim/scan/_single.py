"""Numbers that come in single or half precision, as the decimals that they stand for."""

import math
from typing import Any

import numpy as np

NOISE = 1e-6  # relative: a few roundings in single precision


def widened(value: Any) -> Any:
    """A float32 or float16 number or array in float64, with 0.3 in place of 0.30000001192."""
    array = value.__array__() if hasattr(value, "__array__") else None
    if array is None or array.dtype not in (np.float32, np.float16):
        return value
    decimals = np.reshape([_decimal(number) for number in array.flat], array.shape)
    sizes = np.sort(np.abs(decimals), axis=None)
    # Arithmetic leaves one value near zero, far below the next, unlike a logarithmic axis.
    is_alone = len(sizes) > 2 and sizes[0] < NOISE * sizes[-1] < 1e-3 * sizes[1]
    if is_alone and float(f"{sizes[0]:.3g}") != sizes[0]:  # 1e-9 was typed
        decimals[np.abs(decimals) == sizes[0]] = 0.0
    return decimals


def as_meant(value: Any) -> Any:
    """0.3 for 0.30000001192, which earlier releases made of a float32 and put in their stores."""
    is_single = isinstance(value, float) and abs(value) < 1e38 and float(np.float32(value)) == value
    return _decimal(np.float32(value)) if is_single else value


def _decimal(number: np.floating[Any]) -> float:
    exact = float(number)
    if number.dtype == np.float32 and float(f"{exact:.9g}") == exact:  # 1/4096 lost nothing
        return exact
    short = float(f"{exact:.3g}")
    return short if math.isclose(short, exact, rel_tol=NOISE) else float(str(number))

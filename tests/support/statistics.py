"""Comparisons of means over replicas, in standard errors."""

import csv
import math
from pathlib import Path

import numpy as np

BOUND = 4  # standard errors


def mean_and_error(values):
    values = np.ravel(values)
    return values.mean(), values.std(ddof=1) / math.sqrt(values.size)


def assert_agrees(measured, expected, *, resolving, allowance=0.0):
    """Two (value, error) pairs agree, closely enough to have shown a gap of `resolving`."""
    bound = BOUND * math.hypot(measured[1], expected[1]) + allowance
    assert abs(measured[0] - expected[0]) < bound, f"{measured} is not {expected}"
    assert 2 * bound <= abs(resolving), f"a bound of {bound} cannot resolve {resolving}"


def reference_rows(name):
    """A table in tests/reference, with numbers as floats and empty cells left out."""
    with (Path(__file__).parents[1] / "reference" / name).open() as file:
        rows = list(csv.DictReader(file))
    return [
        {k: v if k in ("kind", "formula") else float(v) for k, v in row.items() if v}
        for row in rows
    ]

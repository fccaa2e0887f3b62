"""Averages over replicas that arrive in blocks."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


class ValueWithError(NamedTuple):
    """A value and its standard error. NaN stands for unknown."""

    value: float = np.nan
    error: float = np.nan


class Ratio:
    """sum(amount) / sum(weight) over replicas, for several columns, in constant memory.

    The error is that of a ratio of sums of independent pairs, so weights may be unequal or random.
    With R the ratio and n the number of replicas, it is

        sqrt(n / (n - 1) * sum((amount - R weight)^2)) / sum(weight)
    """

    def __init__(self, columns: int) -> None:
        self.count = np.zeros(columns)
        self.weight = np.zeros(columns)
        # Sums are taken about a first guess, so that a small spread is not lost to rounding.
        # A replica's excess is amount - guess * weight.
        self._guess = np.zeros(columns)
        self._excess = np.zeros(columns)
        self._excess_squared = np.zeros(columns)
        self._excess_by_weight = np.zeros(columns)
        self._weight_squared = np.zeros(columns)

    def add(self, amount: Array, weight: Array | float = 1.0) -> None:
        """Add rows of (replica, column). Pairs that are not finite, or both 0, are left out."""
        known = np.isfinite(amount) & np.isfinite(weight) & ((amount != 0) | (weight != 0))
        amount, weight = np.where(known, amount, 0.0), np.where(known, weight, 0.0)
        added_weight = weight.sum(axis=0)
        is_first = (self.count == 0) & (added_weight > 0)
        np.divide(amount.sum(axis=0), added_weight, out=self._guess, where=is_first)
        excess = amount - self._guess * weight
        self.count += known.sum(axis=0)
        self.weight += added_weight
        self._excess += excess.sum(axis=0)
        self._excess_squared += (excess * excess).sum(axis=0)
        self._excess_by_weight += (excess * weight).sum(axis=0)
        self._weight_squared += (weight * weight).sum(axis=0)

    @property
    def value(self) -> Array:
        """The ratio in each column. NaN where nothing was added."""
        return self._guess + divide(self._excess, self.weight)

    @property
    def error(self) -> Array:
        """The standard error. NaN with fewer than two replicas."""
        shift = divide(self._excess, self.weight)
        scatter = (
            self._excess_squared
            - 2 * shift * self._excess_by_weight
            + shift**2 * self._weight_squared
        )
        bessel = divide(self.count, self.count - 1)
        return divide(np.sqrt(np.maximum(scatter, 0) * bessel), self.weight)


def divide(numerator: Array, denominator: Array) -> Array:
    """The quotient, or NaN where the denominator is not positive."""
    return numerator / np.where(denominator > 0, denominator, np.nan)

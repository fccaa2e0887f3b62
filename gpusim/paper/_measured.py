"""Numbers with standard errors."""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import xarray as xr

from gpusim.messages import format_estimate


class Measured(NamedTuple):
    value: float
    error: float = 0.0

    def over(self, other: "Measured | float") -> "Measured":
        """The ratio to an independent number."""
        value, error = other if isinstance(other, Measured) else (other, 0.0)
        if value == 0:
            return UNKNOWN
        ratio = self.value / value
        return Measured(ratio, math.hypot(self.error, ratio * error) / abs(value))

    def through(self, function: Callable[[float], float]) -> "Measured":
        """The function of this number, with the change that one error makes to it."""
        if not math.isfinite(self.value + self.error):
            return UNKNOWN
        value = function(self.value)
        return Measured(value, abs(function(self.value + self.error) - value))

    def __str__(self) -> str:
        if not math.isfinite(self.value + self.error):
            return "unknown"
        text = format_estimate(self.value, self.error) if self.error else f"{self.value:.3g}"
        return text.replace("-", "−")


UNKNOWN = Measured(math.nan, math.nan)


def measured(row: xr.Dataset, name: str) -> Measured:
    """A column of a summary with one grid point."""
    return Measured(row[name].item(), row[f"{name}_error"].item())


def weighted_mean(numbers: Iterable[Measured]) -> Measured:
    known = [number for number in numbers if number.error > 0]
    if not known:
        return UNKNOWN
    weight = sum(number.error**-2 for number in known)
    return Measured(sum(number.value / number.error**2 for number in known) / weight, weight**-0.5)

"""Checks of the arguments that the theory's public functions share."""

import math
from numbers import Integral, Real

import numpy as np
from numpy.typing import NDArray

from gpusim.errors import GpusimError, InputError
from gpusim.model import Point
from gpusim.model.capabilities import JUMP_RATES
from gpusim.model.geometry import Elements
from gpusim.scan import Scan

Array = NDArray[np.float64]


class NoPredictionError(GpusimError):
    """A theory does not apply, has no steady state, or could not be solved accurately."""


def single_point(point: Point | Scan) -> Point:
    """The `Point` itself, or the only grid point of a scan."""
    if isinstance(point, Point):
        return point
    if not hasattr(point, "setups"):
        raise InputError(f"Expected a Point or a Scan with one grid point, not {point!r}.")
    if math.prod(point.shape) != 1:
        raise InputError(
            f"This scan has {math.prod(point.shape)} grid points, over {', '.join(point.axes)}. "
            "Give each of those keys one value, or use gpusim.theory.predict for the whole grid."
        )
    return next(point.setups())[1].point


def elements_of(point: Point) -> Elements:
    """The short pieces of the outline, with their lengths and levers, if the theory applies."""
    JUMP_RATES.require(point, NoPredictionError)
    return point.body.surface.elements


def checked_friction(point: Point, friction: float | None) -> float:
    """The measured friction if there is one, and otherwise Eq. 6 [mass/time]."""
    if friction is None:
        return point.gamma
    if not isinstance(friction, Real) or not 0 < friction < math.inf:
        raise InputError(
            f"friction must be a positive number such as 0.067, not {friction!r}. "
            "Leave it out to use the paper's Eq. 6."
        )
    return float(friction)


def checked_order(order: int, name: str = "order") -> int:
    if not isinstance(order, Integral) or order < 0:
        raise InputError(f"{name} must be a whole number, 0 or more, not {order!r}.")
    return int(order)

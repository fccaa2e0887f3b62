"""The periods in time of a force, read from its formula.

Each part of the tree is described as slope * t plus something periodic, from the leaves up. A
periodic function of such a part turns the slope into a period: sin(w t) has 2 pi / w.
"""

import math
from typing import NamedTuple

from gpusim.formula.expression import Expression, Operation, names_in

_PERIOD_OF = {"sin": 2 * math.pi, "cos": 2 * math.pi, "tan": math.pi}


class _TimeDependence(NamedTuple):
    """How a tree changes with time: as slope * t, plus something that has these periods."""

    slope: float
    periods: frozenset[float] = frozenset()

    def wrapped(self, length: float) -> "_TimeDependence":
        """The time dependence of f(this tree), where f(u + length) = f(u)."""
        added = {abs(length / self.slope)} if self.slope else set()
        return _TimeDependence(0.0, self.periods | added)


def periods_of(expression: Expression) -> tuple[float, ...]:
    """The periods of a formula's periodic parts, longest first [time].

    They need have no common multiple. There are none if t also enters in any other way, as in one
    pulse, a ramp or a chirp.
    """
    found = _time_dependence(expression)
    if found is None or found.slope:
        return ()
    return tuple(sorted((each for each in found.periods if 0 < each < math.inf), reverse=True))


def is_sinusoidal(expression: Expression) -> bool:
    """Whether t enters only through sums and products of plain sines, so that it has no edges."""
    if not isinstance(expression, Operation) or "t" not in names_in(expression):
        return expression != "t"
    match expression:
        case Operation("sin" | "cos", (phase,)):
            found = _time_dependence(phase)
            return found is not None and not found.periods
        case Operation("+" | "-" | "*", arguments):
            return all(map(is_sinusoidal, arguments))
        case Operation("/", (numerator, denominator)):
            return is_sinusoidal(numerator) and "t" not in names_in(denominator)
        case Operation("^", (base, 2.0)):
            return is_sinusoidal(base)
    return False


def _time_dependence(expression: Expression) -> _TimeDependence | None:
    """A tree as slope * t plus something periodic, or None if it has no such form."""
    if not isinstance(expression, Operation):
        return _TimeDependence(1.0 if expression == "t" else 0.0)
    parts = [found for each in expression.arguments if (found := _time_dependence(each))]
    if len(parts) < len(expression.arguments):
        return None
    first, last = parts[0], parts[-1]  # the same, for a function of one argument
    periods = first.periods | last.periods
    if not (first.slope or last.slope):
        return _TimeDependence(0.0, periods)
    match expression:
        case Operation("+" | "-" as sign, _):
            added = last.slope if sign == "+" else -last.slope
            cancels = math.isclose(first.slope, -added, rel_tol=1e-12)
            return _TimeDependence(0.0 if cancels else first.slope + added, periods)
        case Operation("*", (float(factor), _) | (_, float(factor))):
            return _TimeDependence(factor * (first.slope or last.slope), periods)
        case Operation("/", (_, float(divisor))) if divisor:
            return _TimeDependence(first.slope / divisor, periods)
        case Operation("floor", _):  # u less a sawtooth
            return first.wrapped(1.0)._replace(slope=first.slope)
        case Operation("mod", (_, float(modulus))):
            return first.wrapped(modulus)
        case Operation("^", (-1.0, _)):  # as in the square wave (-1)^floor(t)
            return last.wrapped(2.0)
        case Operation(name, _) if name in _PERIOD_OF:
            return first.wrapped(_PERIOD_OF[name])
    return None

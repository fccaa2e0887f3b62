"""Where a force can change abruptly, read from its formula.

A pulse or a barrier may be narrower than any grid on which the force is looked at. But the formula
makes it from a function such as sign or exp, whose argument varies slowly. That argument is a
*feature*. A stretch of the body's path *resolves* a feature if the argument moves little enough
along it, and a stretch that resolves them all can hide nothing between its ends and its middle.

Values of one variable, spaced as finely as a force's features need.
"""

from collections.abc import Iterable, Iterator
from enum import IntEnum
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpusim.formula.expression import Expression, Operation, evaluate, names_in, parts, substituted
from gpusim.formula.overflow import mantissa, without_overflow
from gpusim.kernels.formula import rows

Floats = NDArray[np.float64]

PHASE = 0.5  # radians that a wave may advance
CHANGE = 0.25  # of the argument of an exponential, or the relative change of a divisor
LOW_POWER = 4  # a polynomial up to this degree hides nothing


class Kind(IntEnum):
    SMOOTH = rows.SMOOTH  # may move by `least` + `share` times its size
    SWITCH = rows.SWITCH  # may not reach zero
    STAIRS = rows.STAIRS  # may not reach a whole number


class Feature(NamedTuple):
    argument: Expression
    kind: Kind
    least: float = 0.0
    share: float = 0.0

    @property
    def variables(self) -> set[str]:
        return names_in(self.argument)

    @property
    def is_wave(self) -> bool:
        return self.kind == Kind.SMOOTH and not self.share

    @property
    def is_singular(self) -> bool:
        """Whether it can be approached, but not passed, where its argument is zero."""
        return self.kind == Kind.SMOOTH and not self.least

    def resolved_share(self, first: Floats, middle: Floats, last: Floats) -> Floats:
        """Roughly how much of a stretch resolves it, from its values there. 1 if all of it does."""
        with np.errstate(all="ignore"):
            # A parabola stays within its ends and this Bezier point.
            moves = np.array([2 * (middle - first) - (last - first) / 2, last - first])
            fall, rise = np.maximum(-moves.min(axis=0), 0), np.maximum(moves.max(axis=0), 0)
            shares = [
                np.where((need == 0) | (need < room), 1, rows.MARGIN * room / need)
                for need, room in zip((fall, rise), self._room(first), strict=True)
            ]
        return np.where(np.isfinite(first), np.nan_to_num(np.minimum(*shares)), 1)

    def _room(self, value: Floats) -> tuple[Floats, Floats]:
        """How far the argument may fall from this value, and how far it may rise."""
        if self.kind == Kind.SWITCH:
            return np.where(value < 0, np.inf, value), np.where(value > 0, np.inf, -value)
        if self.kind == Kind.STAIRS:
            fraction, rounding = value - np.floor(value), rows.ROUNDING * np.abs(value)
            is_clear = np.minimum(fraction, 1 - fraction) >= rounding
            return is_clear * (fraction - rounding), is_clear * (1 - fraction - rounding)
        room = self.least + self.share * np.abs(value)
        return room, room


def features_of(expression: Expression) -> tuple[Feature, ...]:
    """Each comes after those within its own argument."""
    found = [each for part in reversed(list(parts(expression))) for each in _of_operation(part)]
    stable = (
        each._replace(argument=without_overflow(substituted(each.argument, {}))) for each in found
    )
    return tuple(dict.fromkeys(each for each in stable if each.variables))


def _of_operation(part: Expression) -> Iterator[Feature]:
    match part:
        case Operation("sign" | "abs", (argument,)):
            yield Feature(argument, Kind.SWITCH)
        case Operation("min" | "max", pair):
            yield Feature(Operation("-", pair), Kind.SWITCH)
        case Operation("floor", (argument,)):
            yield Feature(argument, Kind.STAIRS)
        case Operation("mod", pair):
            yield Feature(Operation("/", pair), Kind.STAIRS)
        case Operation("sin" | "cos" | "tan" as name, (phase,)):
            yield Feature(phase, Kind.SMOOTH, least=PHASE)
            if name == "tan":
                yield from _singular(Operation("cos", (phase,)))
        case Operation("exp" | "sinh" | "cosh" | "tanh" | "atan", (argument,)):
            yield _exponent(argument)
        case Operation("/", (_, argument)) | Operation("sqrt" | "log" | "log10", (argument,)):
            yield from _singular(argument)
        case Operation("^", (base, float(power))):
            if power < 0 or power % 1:
                yield from _singular(base, power)
            elif power > LOW_POWER:  # it acts as an exponential where |base| is near 1
                excess = Operation("-", (Operation("^", (base, 2.0)), 1.0))
                yield _exponent(Operation("*", (power / 2, excess)))
        case Operation("^", (base, power)):
            yield from _singular(base)
            yield _exponent(Operation("*", (power, Operation("log", (Operation("abs", (base,)),)))))


def _exponent(argument: Expression) -> Feature:
    return Feature(argument, Kind.SMOOTH, least=CHANGE, share=CHANGE)


def _singular(argument: Expression, power: float = 1.0) -> Iterator[Feature]:
    """Of a function that is singular where its argument, or any factor of that, is zero."""
    match argument:
        case Operation("*", factors):
            for factor in factors:
                yield from _singular(factor, power)
        case Operation("^", (base, float(inner))):
            yield from _singular(base, power * inner)
        case Operation("abs" | "sqrt", (inner,)) | Operation("/", (inner, _)):
            yield from _singular(inner, power)
        case _:
            share = CHANGE * LOW_POWER / max(abs(power), LOW_POWER)
            yield Feature(mantissa(argument), Kind.SMOOTH, share=share)


MOST_NODES = 4096  # that one feature may add
FINEST = 2.0**-30  # of the variable's unit: a cell is never halved again
FARTHEST = 2.0**24  # units
_OUTWARD = np.geomspace(2.0**-10, FARTHEST, 35)


class Mesh(NamedTuple):
    nodes: Floats
    # How far from 0 it resolves every feature. Where they go on for ever, only the nearest count.
    reach: float

    @property
    def is_detail(self) -> NDArray[np.bool_]:
        """Which nodes lie within a feature that is narrow beside its distance from 0."""
        distance = np.abs(self.nodes)
        return (np.gradient(self.nodes) < 0.01 * distance) & (distance <= self.reach)


def mesh_along(variable: str, unit: float, features: Iterable[Feature]) -> Mesh:
    """The other variables are 0 on it."""
    own = tuple(each for each in features if variable in each.variables)
    return _mesh(variable, 2.0 ** round(np.log2(unit)), own)  # which the points of a scan share


def switching_points(variable: str, feature: Feature, mesh: Mesh) -> list[float]:
    """Where a feature of the kind SWITCH or STAIRS switches, to 14 digits."""

    def side(values: Floats) -> Floats:
        argument = _along(variable, feature, values)
        return np.floor(argument) if feature.kind == Kind.STAIRS else np.sign(argument)

    nodes = mesh.nodes[np.abs(mesh.nodes) <= mesh.reach]
    cells = np.flatnonzero(np.abs(np.diff(side(nodes))) > 0)
    low, high = nodes[cells], nodes[cells + 1]
    for _ in range(50):
        middle = (low + high) / 2
        is_before = side(middle) == side(low)
        low, high = np.where(is_before, middle, low), np.where(is_before, high, middle)
    # Rounded, so that a switch which lies on a node is found once and not on each side of it.
    return sorted({float(f"{each:.14g}") for each in np.where(low * high > 0, low, 0)})


@lru_cache(maxsize=256)
def _mesh(variable: str, unit: float, features: tuple[Feature, ...]) -> Mesh:
    mesh = Mesh(unit * np.concatenate([-_OUTWARD[::-1], [0], _OUTWARD]), np.inf)
    for feature in features:
        mesh = _refined(mesh, variable, feature, FINEST * unit)
    return mesh


def _refined(mesh: Mesh, variable: str, feature: Feature, finest: float) -> Mesh:
    """With each cell halved until it resolves the feature."""
    low, high, added, reach = mesh.nodes[:-1], mesh.nodes[1:], np.empty(0), mesh.reach
    while low.size:
        middle = (low + high) / 2
        values = _along(variable, feature, np.array([low, middle, high]))
        is_halved = (feature.resolved_share(*values) < 1) & (np.abs(middle) <= reach)
        is_halved &= high - low > np.maximum(finest, 1e-12 * np.abs(middle))
        added = np.append(added, middle[is_halved])
        if len(added) > MOST_NODES:
            reach = float(np.sort(np.abs(added))[MOST_NODES // 2])
            added = added[np.abs(added) <= reach]
        low, high = (
            np.append(low[is_halved], middle[is_halved]),
            np.append(middle[is_halved], high[is_halved]),
        )
    return Mesh(np.union1d(mesh.nodes, added), reach)


def _along(variable: str, feature: Feature, values: Floats) -> Floats:
    at = {"v": 0.0, "x": 0.0, "t": 0.0} | {variable: values}
    return evaluate(feature.argument, at) + np.zeros(values.shape)

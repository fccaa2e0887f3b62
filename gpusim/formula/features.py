"""Where a force can change abruptly, read from its formula.

A pulse or a barrier may be narrower than any grid on which the force is evaluated. But the formula
makes it from a function such as sign or exp, whose argument varies slowly. That argument is a
*feature*. A stretch of the body's path *resolves* a feature if the argument moves little enough
along it, and a stretch that resolves them all can hide nothing between its ends and its middle.

`features_of` lists a formula's features. The kernels check each substep against them, and
`mesh_along` spaces the values of one variable so finely that every cell resolves them.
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

# How far an argument may move in one stretch. docs/numerics.md has the table, under "Features".
PHASE = 0.5  # radians that a wave may advance
CHANGE = 0.25  # of the argument of an exponential, or the relative change of a divisor
LOW_POWER = 4  # a polynomial up to this degree hides nothing

# A mesh starts with nodes at these distances from 0, in the variable's unit, a factor of 2 apart.
_OUTWARD = np.geomspace(2.0**-10, 2.0**24, 35)
MOST_NODES = 4096  # that one feature may add
FINEST = 2.0**-30  # of the variable's unit: so narrow a cell is not halved again
FINEST_RELATIVE = 1e-12  # the same, as a share of the cell's distance from 0
DETAIL = 0.01  # a cell narrower than this share of its distance from 0 lies in a narrow feature
BISECTIONS = 50  # of a cell, to find where a feature switches


class Kind(IntEnum):
    """What a feature's argument may do along a stretch that resolves it."""

    SMOOTH = rows.SMOOTH  # may move by `least` + `share` times its size
    SWITCH = rows.SWITCH  # may not reach zero
    STAIRS = rows.STAIRS  # may not reach a whole number


class Feature(NamedTuple):
    """The argument of a function that can change a force abruptly, and how far it may move."""

    argument: Expression
    kind: Kind
    least: float = 0.0  # these two are for the kind SMOOTH
    share: float = 0.0

    @property
    def variables(self) -> set[str]:
        return names_in(self.argument)

    @property
    def is_wave(self) -> bool:
        """Whether the argument is the phase of a sine, cosine or tangent."""
        return self.kind == Kind.SMOOTH and not self.share

    @property
    def is_singular(self) -> bool:
        """Whether the argument can approach zero but not pass it, as a divisor does."""
        return self.kind == Kind.SMOOTH and not self.least

    def resolved_share(self, first: Floats, middle: Floats, last: Floats) -> Floats:
        """Roughly what share of a stretch resolves this feature; 1 if all of it does.

        It takes the argument's values at the stretch's start, middle and end.
        `kernels.formula.substeps.resolved_share` is the same test for the kernels.
        """
        with np.errstate(all="ignore"):
            # The parabola through the three values stays within its ends and its Bezier point.
            to_end = last - first
            to_bezier_point = 2 * (middle - first) - to_end / 2
            moves = np.array([to_bezier_point, to_end])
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
            # Within rounding of a whole number, the argument may be on either side of it.
            is_on_edge = np.minimum(fraction, 1 - fraction) < rounding
            return (
                np.where(is_on_edge, 0.0, fraction - rounding),
                np.where(is_on_edge, 0.0, 1 - fraction - rounding),
            )
        room = self.least + self.share * np.abs(value)
        return room, room


def features_of(expression: Expression) -> tuple[Feature, ...]:
    """A formula's features, once each. Each comes after those within its own argument."""
    found = [each for part in reversed(list(parts(expression))) for each in _of_operation(part)]
    stable = (
        each._replace(argument=without_overflow(substituted(each.argument, {}))) for each in found
    )
    return tuple(dict.fromkeys(each for each in stable if each.variables))


def _of_operation(part: Expression) -> Iterator[Feature]:
    """The features that a tree's topmost operation makes."""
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
    """The feature of exp(u) and its like: u may move by CHANGE (1 + |u|)."""
    return Feature(argument, Kind.SMOOTH, least=CHANGE, share=CHANGE)


def _singular(argument: Expression, power: float = 1.0) -> Iterator[Feature]:
    """The features of argument^power, which is singular where any factor of the argument is 0.

    A high power changes faster, so its base may move less.
    """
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


class FeatureMesh(NamedTuple):
    """Values of one variable, in order, spaced as finely as a force's features need."""

    nodes: Floats
    # How far from 0 it resolves every feature. Where they go on for ever, only the nearest count.
    reach: float

    @property
    def is_detail(self) -> NDArray[np.bool_]:
        """Which nodes lie within a feature that is narrow beside its distance from 0."""
        distance = np.abs(self.nodes)
        return (np.gradient(self.nodes) < DETAIL * distance) & (distance <= self.reach)


def mesh_along(variable: str, unit: float, features: Iterable[Feature]) -> FeatureMesh:
    """A mesh of v, x or t that resolves these features, with the other two variables at 0.

    `unit` is a typical size of the variable.
    """
    relevant = tuple(each for each in features if variable in each.variables)
    shared_unit = 2.0 ** round(np.log2(unit))  # so that a scan's grid points share the cached mesh
    return _mesh(variable, shared_unit, relevant)


def switching_points(variable: str, feature: Feature, mesh: FeatureMesh) -> list[float]:
    """Where a feature of the kind SWITCH or STAIRS switches, to 14 digits."""

    def side(values: Floats) -> Floats:
        argument = _argument_along(variable, feature, values)
        return np.floor(argument) if feature.kind == Kind.STAIRS else np.sign(argument)

    nodes = mesh.nodes[np.abs(mesh.nodes) <= mesh.reach]
    cells = np.flatnonzero(np.abs(np.diff(side(nodes))) > 0)
    low, high = nodes[cells], nodes[cells + 1]
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        is_before = side(middle) == side(low)
        low, high = np.where(is_before, middle, low), np.where(is_before, high, middle)
    # Rounded, so that a switch which lies on a node is found once and not on each side of it.
    return sorted({float(f"{each:.14g}") for each in np.where(low * high > 0, low, 0)})


@lru_cache(maxsize=256)
def _mesh(variable: str, unit: float, features: tuple[Feature, ...]) -> FeatureMesh:
    mesh = FeatureMesh(unit * np.concatenate([-_OUTWARD[::-1], [0], _OUTWARD]), np.inf)
    for feature in features:
        mesh = _refined(mesh, variable, feature, FINEST * unit)
    return mesh


def _refined(mesh: FeatureMesh, variable: str, feature: Feature, finest: float) -> FeatureMesh:
    """The mesh with each cell halved until it resolves the feature.

    If that takes over MOST_NODES, as an endless wave does, only the cells nearest 0 are refined.
    """
    low, high = mesh.nodes[:-1], mesh.nodes[1:]  # the ends of the cells still to be checked
    added, reach = np.empty(0), mesh.reach
    while low.size:
        middle = (low + high) / 2
        values = _argument_along(variable, feature, np.array([low, middle, high]))
        is_halved = (feature.resolved_share(*values) < 1) & (np.abs(middle) <= reach)
        is_halved &= high - low > np.maximum(finest, FINEST_RELATIVE * np.abs(middle))
        added = np.append(added, middle[is_halved])
        if len(added) > MOST_NODES:
            reach = float(np.sort(np.abs(added))[MOST_NODES // 2])
            added = added[np.abs(added) <= reach]
        low, high = (
            np.append(low[is_halved], middle[is_halved]),
            np.append(middle[is_halved], high[is_halved]),
        )
    return FeatureMesh(np.union1d(mesh.nodes, added), reach)


def _argument_along(variable: str, feature: Feature, values: Floats) -> Floats:
    """A feature's argument at these values of one variable, with the other two at 0."""
    at = {"v": 0.0, "x": 0.0, "t": 0.0} | {variable: values}
    return evaluate(feature.argument, at) + np.zeros(values.shape)

"""Values of one variable, spaced as finely as a force's features need."""

from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpusim.model.expression import evaluate
from gpusim.model.features import Feature, Floats, Kind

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

"""The body's shape.

An outline as the ideal reservoir acts on it.

The *lever* of a place on the outline is how fast that place moves outwards, for each unit of the
body's velocity: n_x for a slider, and r x n for a rotor. With levers counted in units of the
longest, the `arm`, a rotor behaves as a slider of mass I / arm^2 whose velocity is arm times Omega.

The thin layer round an outline in which a disk counts as touching it.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpusim.model.corners import without_noise_edges

SLIGHTEST_DENT = 1e-13  # its area, over the square of the body's size

Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Polygon:
    """An outline that does not cross itself, anticlockwise [length].

    Two vertices make a rod, whose two faces count as edges.
    """

    vertices: tuple[tuple[float, float], ...]

    @classmethod
    def from_vertices(cls, vertices: Sequence[Sequence[float]]) -> "Polygon":
        """From corners that are listed in either direction. It is centred on its bounding box."""
        return cls._anticlockwise(centred(without_noise_edges(np.array(vertices, dtype=float))))

    @classmethod
    def about(
        cls, vertices: Sequence[Sequence[float]], centre: Sequence[float] | None
    ) -> "Polygon":
        """The same with its origin at this place among the vertices, or else at its centroid."""
        if centre is None:
            polygon = cls.from_vertices(vertices)
            return cls._anticlockwise(polygon.corners - polygon.centroid)
        return cls._anticlockwise(without_noise_edges(np.array(vertices, dtype=float)) - centre)

    @classmethod
    def _anticlockwise(cls, corners: Floats) -> "Polygon":
        in_order = corners[::-1] if is_clockwise(corners) else corners
        return cls(tuple((x, y) for x, y in in_order.tolist()))

    @cached_property
    def corners(self) -> Floats:
        return np.array(self.vertices)

    @cached_property
    def lengths(self) -> Floats:
        """Length of each edge. Edge i runs from corner i to corner i + 1."""
        return np.linalg.norm(self._sides, axis=1)

    @cached_property
    def normals(self) -> Floats:
        """Outward unit normal of each edge."""
        return self._sides[:, ::-1] * [1, -1] / self.lengths[:, None]

    @property
    def middles(self) -> Floats:
        return self.corners + self._sides / 2

    @cached_property
    def half_extent(self) -> tuple[float, float]:
        """How far it reaches from the origin along x, and along y."""
        half_x, half_y = np.abs(self.corners).max(axis=0).tolist()
        return half_x, half_y

    @cached_property
    def reach(self) -> float:
        """From the origin to the farthest corner."""
        return float(np.linalg.norm(self.corners, axis=1).max())

    @cached_property
    def area(self) -> float:
        return _signed_area(self.corners)

    @cached_property
    def centroid(self) -> Floats:
        if len(self.vertices) == 2:
            return self.corners.mean(axis=0)
        starts, ends = self.corners, np.roll(self.corners, -1, axis=0)
        return cross(starts, ends) @ (starts + ends) / (6 * self.area)

    @cached_property
    def square_radius(self) -> float:
        """The mean square distance from the origin, over a uniform plate or rod [length^2]."""
        starts, ends = self.corners, np.roll(self.corners, -1, axis=0)
        squares = (starts * starts + starts * ends + ends * ends).sum(axis=1)
        if len(self.vertices) == 2:
            return float(squares[0]) / 3
        return float(cross(starts, ends) @ squares) / (12 * self.area)

    @cached_property
    def is_convex(self) -> bool:
        turns = cross(np.roll(self._sides, 1, axis=0), self._sides)
        return bool(turns.min() >= -SLIGHTEST_DENT * self.lengths.sum() ** 2)

    @cached_property
    def hull(self) -> "Polygon":
        """The smallest convex outline that holds it."""
        if self.is_convex:
            return self
        from scipy.spatial import ConvexHull  # slow to import

        return self._anticlockwise(self.corners[ConvexHull(self.corners).vertices])

    def corners_at(self, angle: float) -> Floats:
        """Turned anticlockwise about the origin."""
        cos, sin = math.cos(angle), math.sin(angle)
        return self.corners @ np.array([[cos, sin], [-sin, cos]])

    @property
    def perimeter(self) -> float:
        return self.moment(0)

    def moment(self, order: int) -> float:
        """Sum over the edges of length * normal_x**order [length]."""
        return float(self.lengths @ self.normals[:, 0] ** order)

    @property
    def _sides(self) -> Floats:
        return np.roll(self.corners, -1, axis=0) - self.corners


def triangle(width: float, theta: float) -> tuple[tuple[float, float], ...]:
    """The paper's body, with its base on the y axis and its apex towards -x.

    `theta` is half the apex angle; pi/2 is the rod.
    """
    base = (0.0, -width / 2), (0.0, width / 2)
    is_rod = math.isclose(theta, math.pi / 2, rel_tol=1e-9)
    return base if is_rod else (*base, (-width / 2 / math.tan(theta), 0.0))


def is_clockwise(corners: Floats) -> bool:
    return _signed_area(centred(corners)) < 0


def cross(first: Floats, second: Floats) -> Floats:
    """Of vectors on the last axis."""
    return first[..., 0] * second[..., 1] - first[..., 1] * second[..., 0]


def centred(corners: Floats) -> Floats:
    return corners - (corners.min(axis=0) + corners.max(axis=0)) / 2


def _signed_area(corners: Floats) -> float:
    x, y = corners.T
    return float(x @ np.roll(y, -1) - y @ np.roll(x, -1)) / 2


NODES = 48  # in a piece: enough for the master equation of a light rotor, to 1e-8


class Elements(NamedTuple):
    """A quadrature rule over the outline."""

    lengths: Floats
    levers: Floats


@dataclass(frozen=True, eq=False)
class Surface:
    """Straight pieces of the outline. Along each, the lever is linear and keeps its sign."""

    lengths: Floats
    first_levers: Floats  # from -1 to 1
    last_levers: Floats
    arm: float  # 1 for a slider, and a length for a rotor
    edges: NDArray[np.intp]  # the number of each piece's edge

    @classmethod
    def sliding(cls, polygon: Polygon) -> "Surface":
        levers = polygon.normals[:, 0]
        return cls(polygon.lengths, levers, levers, 1.0, np.arange(len(levers)))

    @classmethod
    def turning(cls, polygon: Polygon) -> "Surface":
        """About the origin. An edge is cut in two where it comes nearest to that."""
        at_start = cross(polygon.corners, polygon.normals)
        at_end = at_start - polygon.lengths
        at_cut = np.clip(0, at_end, at_start)
        first, last = np.append(at_start, at_cut), np.append(at_cut, at_end)
        edges = np.tile(np.arange(len(at_cut)), 2)[first > last]
        first, last, arm = first[first > last], last[first > last], np.abs([first, last]).max()
        return cls(first - last, first / arm, last / arm, float(arm), edges)

    @property
    def has_even_levers(self) -> bool:
        """Whether each piece has one lever all along it."""
        return bool((self.first_levers == self.last_levers).all())

    @cached_property
    def elements(self) -> Elements:
        if self.has_even_levers:
            return Elements(self.lengths, self.first_levers)
        nodes, weights = np.polynomial.legendre.leggauss(NODES)
        levers = np.outer(self.first_levers, 1 - nodes) + np.outer(self.last_levers, 1 + nodes)
        return Elements(np.outer(self.lengths, weights).ravel() / 2, levers.ravel() / 2)

    @property
    def mean_levers(self) -> Floats:
        return (self.first_levers + self.last_levers) / 2

    @property
    def frontage(self) -> float:
        """The area that it sweeps up as it moves on by one unit, either way."""
        return self.arm * float(self.lengths @ np.abs(self.mean_levers)) / 2

    def moment(self, order: int) -> float:
        """The integral of lever**order along the outline [length]."""
        return float(self.elements.lengths @ self.elements.levers**order)


class Strips(NamedTuple):
    """Straight strips on the outer side of an outline, which overlap at its corners [length]."""

    corners: Floats  # (strip, axis), where each one's edge begins
    normals: Floats
    starts: Floats  # how far along the edge from there the strip begins; negative
    ends: Floats
    edges: NDArray[np.intp]  # the number of each one's edge; a cap counts with the next


@lru_cache(maxsize=256)
def strips_round(polygon: Polygon, skin: float) -> Strips:
    """A corner that turns by more than a right angle gets a strip across it, as a cap."""
    corners, normals, lengths = polygon.corners, polygon.normals, polygon.lengths
    before = np.roll(normals, 1, axis=0)
    is_convex = (cross(before, normals) > 0) | (len(corners) == 2)
    (sharp,) = np.nonzero(is_convex & ((before * normals).sum(axis=1) < 0))
    caps = (before - normals)[sharp][:, ::-1] * [-1, 1]
    caps /= np.linalg.norm(caps, axis=1, keepdims=True)
    corners, lengths = np.insert(corners, sharp, corners[sharp], 0), np.insert(lengths, sharp, 0)
    normals = np.insert(normals, sharp, caps, axis=0)

    # The outer sides of two strips meet so far beyond their corner, and a third of a skin is spare.
    before = np.roll(normals, 1, axis=0)
    turns = np.arctan2(cross(before, normals).clip(min=0), np.abs((before * normals).sum(axis=1)))
    overhang = skin * (np.tan(turns / 2) + 1 / 3)
    edges = np.insert(np.arange(len(polygon.lengths)), sharp, sharp)
    return Strips(corners, normals, -overhang, lengths + np.roll(overhang, -1), edges)

"""The body's outline, in the three forms that gpusim needs.

- A `Polygon` has the corners and edges.
- A `Surface` has the levers, on which theory and the ideal reservoir act.
- `Strips` make up the skin: the thin layer round the outline in which a disk counts as touching.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpusim.model.corners import without_noise_edges

SLIGHTEST_DENT = 1e-13  # its area over the perimeter squared: a smaller one counts as convex
ROD_TOLERANCE = 1e-9  # relative: a theta so near to pi/2 makes the rod
NODES = 48  # in a piece of a surface: enough for the master equation of a light rotor, to 1e-8

Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Polygon:
    """An outline that does not cross itself, anticlockwise [length].

    Two vertices make a rod, whose two faces count as edges.
    """

    vertices: tuple[tuple[float, float], ...]

    @classmethod
    def from_vertices(cls, vertices: Sequence[Sequence[float]]) -> "Polygon":
        """The polygon with these corners, listed either way round, centred on its bounding box."""
        return cls._anticlockwise(centred(without_noise_edges(np.array(vertices, dtype=float))))

    @classmethod
    def about(
        cls, vertices: Sequence[Sequence[float]], centre: Sequence[float] | None
    ) -> "Polygon":
        """The polygon with its origin at `centre` among these corners, or else at its centroid."""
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
        """The vertices as an array over (corner, axis)."""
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
        """The middle of each edge."""
        return self.corners + self._sides / 2

    @cached_property
    def half_extent(self) -> tuple[float, float]:
        """How far the outline reaches from the origin along x, and along y."""
        half_x, half_y = np.abs(self.corners).max(axis=0).tolist()
        return half_x, half_y

    @cached_property
    def reach(self) -> float:
        """The distance from the origin to the farthest corner."""
        return float(np.linalg.norm(self.corners, axis=1).max())

    @cached_property
    def area(self) -> float:
        return _signed_area(self.corners)

    @cached_property
    def centroid(self) -> Floats:
        """The centre of mass of a uniform plate or rod."""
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
        """The smallest convex outline that holds this one."""
        if self.is_convex:
            return self
        from scipy.spatial import ConvexHull  # slow to import

        return self._anticlockwise(self.corners[ConvexHull(self.corners).vertices])

    def corners_at(self, angle: float) -> Floats:
        """The corners, turned anticlockwise about the origin by this many radians."""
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
        """Each edge as a vector."""
        return np.roll(self.corners, -1, axis=0) - self.corners


def triangle(width: float, theta: float) -> tuple[tuple[float, float], ...]:
    """The paper's body, with its base on the y axis and its apex towards -x.

    `theta` is half the apex angle; pi/2 is the rod.
    """
    base = (0.0, -width / 2), (0.0, width / 2)
    is_rod = math.isclose(theta, math.pi / 2, rel_tol=ROD_TOLERANCE)
    return base if is_rod else (*base, (-width / 2 / math.tan(theta), 0.0))


def is_clockwise(corners: Floats) -> bool:
    return _signed_area(centred(corners)) < 0


def cross(first: Floats, second: Floats) -> Floats:
    """The cross product in the plane, of vectors on the last axis."""
    return first[..., 0] * second[..., 1] - first[..., 1] * second[..., 0]


def centred(corners: Floats) -> Floats:
    """The corners, moved so that the middle of their bounding box is the origin."""
    return corners - (corners.min(axis=0) + corners.max(axis=0)) / 2


def _signed_area(corners: Floats) -> float:
    """The shoelace formula: positive if the corners run anticlockwise."""
    x, y = corners.T
    return float(x @ np.roll(y, -1) - y @ np.roll(x, -1)) / 2


class Elements(NamedTuple):
    """A quadrature rule: the integral of f(lever) along the outline is sum(lengths f(levers))."""

    lengths: Floats
    levers: Floats


@dataclass(frozen=True, eq=False)
class Surface:
    """An outline as straight pieces. Along each, the lever is linear and keeps its sign.

    The *lever* of a place on the outline is how fast that place moves outwards, for each unit of
    the body's velocity: n_x for a slider, and r x n for a rotor. Levers are counted in units of the
    longest, the `arm`. A rotor then behaves as a slider of mass I / arm^2, whose velocity is arm
    times its angular velocity.
    """

    lengths: Floats
    first_levers: Floats  # at the start of each piece, from -1 to 1
    last_levers: Floats  # at its end
    arm: float  # 1 for a slider, and a length for a rotor
    edges: NDArray[np.intp]  # the number of each piece's edge

    @classmethod
    def sliding(cls, polygon: Polygon) -> "Surface":
        """The surface of a body that slides along x. Each edge is one piece."""
        levers = polygon.normals[:, 0]
        return cls(polygon.lengths, levers, levers, 1.0, np.arange(len(levers)))

    @classmethod
    def turning(cls, polygon: Polygon) -> "Surface":
        """The surface of a body that turns about the origin.

        An edge is cut in two where it comes nearest to the origin, as its lever changes sign there.
        """
        at_start = cross(polygon.corners, polygon.normals)
        at_end = at_start - polygon.lengths
        at_cut = np.clip(0, at_end, at_start)
        first, last = np.append(at_start, at_cut), np.append(at_cut, at_end)
        arm = np.abs([first, last]).max()
        has_length = first > last  # the lever falls by 1 for each unit of length along an edge
        edges = np.tile(np.arange(len(at_cut)), 2)[has_length]
        first, last = first[has_length], last[has_length]
        return cls(first - last, first / arm, last / arm, float(arm), edges)

    @property
    def has_even_levers(self) -> bool:
        """Whether each piece has one lever all along it."""
        return bool((self.first_levers == self.last_levers).all())

    @cached_property
    def elements(self) -> Elements:
        """The quadrature rule over all pieces: Gauss-Legendre, unless one node in each is exact."""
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
        """The area that the body sweeps up as its position changes by one unit, either way."""
        return self.arm * float(self.lengths @ np.abs(self.mean_levers)) / 2

    def moment(self, order: int) -> float:
        """The integral of lever**order along the outline [length]."""
        return float(self.elements.lengths @ self.elements.levers**order)


class Strips(NamedTuple):
    """Straight strips on the outer side of an outline, which overlap at its corners [length]."""

    corners: Floats  # (strip, axis), where each one's edge begins
    normals: Floats
    starts: Floats  # how far along the edge from there the strip begins; negative
    ends: Floats  # and how far along it ends
    edges: NDArray[np.intp]  # the number of each one's edge; a cap counts with the next


@lru_cache(maxsize=256)
def strips_round(polygon: Polygon, skin: float) -> Strips:
    """The strips of a skin of this thickness [length].

    A convex corner that turns by more than a right angle gets a strip across it, as a cap.
    """
    corners, normals, lengths = polygon.corners, polygon.normals, polygon.lengths
    is_convex = (cross(np.roll(normals, 1, axis=0), normals) > 0) | (len(corners) == 2)
    sharp = np.flatnonzero(is_convex & (corner_cosines(polygon) < 0))
    corners = np.insert(corners, sharp, corners[sharp], axis=0)
    normals = np.insert(normals, sharp, cap_normals(polygon, sharp), axis=0)
    lengths = np.insert(lengths, sharp, 0)

    # The outer sides of two strips meet so far beyond their corner, and a third of a skin is spare.
    before = np.roll(normals, 1, axis=0)
    turns = np.arctan2(cross(before, normals).clip(min=0), np.abs((before * normals).sum(axis=1)))
    overhang = skin * (np.tan(turns / 2) + 1 / 3)
    edges = np.insert(np.arange(len(polygon.lengths)), sharp, sharp)
    return Strips(corners, normals, -overhang, lengths + np.roll(overhang, -1), edges)


def corner_cosines(polygon: Polygon) -> Floats:
    """The cosine of the angle through which the outline turns at each corner."""
    return (np.roll(polygon.normals, 1, axis=0) * polygon.normals).sum(axis=1)


def cap_normals(polygon: Polygon, corners: NDArray[np.intp]) -> Floats:
    """The outward unit normal of a cap on each of these corners, halfway between its edges'.

    A cap is an edge of no length. Without one, the skin would run on far beyond a sharp corner.
    """
    before, after = np.roll(polygon.normals, 1, axis=0), polygon.normals
    # Their difference, turned by a right angle. Their sum would vanish at the end of a rod.
    caps = (before - after)[corners][:, ::-1] * [-1, 1]
    return caps / np.linalg.norm(caps, axis=1, keepdims=True)

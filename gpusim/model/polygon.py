"""The body's shape."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

ROUNDING = 4e-15  # of a coordinate: what a sine and a product may leave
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
        return cls._anticlockwise(centred(_without_repeats(np.array(vertices, dtype=float))))

    @classmethod
    def about(
        cls, vertices: Sequence[Sequence[float]], centre: Sequence[float] | None
    ) -> "Polygon":
        """The same with its origin at this place among the vertices, or else at its centroid."""
        if centre is None:
            polygon = cls.from_vertices(vertices)
            return cls._anticlockwise(polygon.corners - polygon.centroid)
        return cls._anticlockwise(_without_repeats(np.array(vertices, dtype=float)) - centre)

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


def _without_repeats(corners: Floats) -> Floats:
    """An edge that only rounding has made would have a normal in any direction."""
    noise = np.minimum(ROUNDING * np.abs(corners).max(axis=0), 1e-6 * np.ptp(corners, axis=0))
    repeats_first = (np.abs(corners - corners[0]) <= noise).all(axis=1)
    repeats_previous = (np.abs(np.diff(corners, axis=0)) <= noise).all(axis=1)
    return corners[np.append(True, ~(repeats_first[1:] | repeats_previous))]


def _signed_area(corners: Floats) -> float:
    x, y = corners.T
    return float(x @ np.roll(y, -1) - y @ np.roll(x, -1)) / 2

"""The body's shape."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Polygon:
    """A convex polygon, anticlockwise and centred on its bounding box [length].

    Two vertices make a rod, whose two faces count as edges.
    """

    vertices: tuple[tuple[float, float], ...]

    @classmethod
    def from_vertices(cls, vertices: Sequence[Sequence[float]]) -> "Polygon":
        """From the corners of a convex outline, listed in either direction."""
        corners = np.array(vertices, dtype=float)
        corners -= (corners.min(axis=0) + corners.max(axis=0)) / 2
        if _signed_area(corners) < 0:
            corners = corners[::-1]
        return cls(tuple((x, y) for x, y in corners.tolist()))

    @classmethod
    def triangle(cls, width: float, theta: float) -> "Polygon":
        """The paper's body, apex towards -x. `theta` is half the apex angle; pi/2 is the rod."""
        base = [(0.0, -width / 2), (0.0, width / 2)]
        if math.isclose(theta, math.pi / 2, rel_tol=1e-9):
            return cls.from_vertices(base)
        return cls.from_vertices([*base, (-width / 2 / math.tan(theta), 0.0)])

    @cached_property
    def corners(self) -> NDArray[np.float64]:
        return np.array(self.vertices)

    @cached_property
    def lengths(self) -> NDArray[np.float64]:
        """Length of each edge. Edge i runs from corner i to corner i + 1."""
        return np.linalg.norm(self._sides, axis=1)

    @cached_property
    def normals(self) -> NDArray[np.float64]:
        """Outward unit normal of each edge."""
        return self._sides[:, ::-1] * [1, -1] / self.lengths[:, None]

    @cached_property
    def half_extent(self) -> tuple[float, float]:
        half_x, half_y = self.corners.max(axis=0).tolist()
        return half_x, half_y

    @cached_property
    def area(self) -> float:
        return _signed_area(self.corners)

    def moment(self, order: int) -> float:
        """Sum over the edges of length * normal_x**order [length]."""
        return float(self.lengths @ self.normals[:, 0] ** order)

    @property
    def _sides(self) -> NDArray[np.float64]:
        return np.roll(self.corners, -1, axis=0) - self.corners


def _signed_area(corners: NDArray[np.float64]) -> float:
    x, y = corners.T
    return float(x @ np.roll(y, -1) - y @ np.roll(x, -1)) / 2

"""The body. Each value of the key `motion` has a class, which answers for it."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import lru_cache
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from gpusim.model.geometry import Polygon, Surface, is_clockwise, triangle
from gpusim.model.keys import Place, Vertices


@dataclass(frozen=True)
class Body(ABC):
    """Fields have the names and units of the scan's keys."""

    mass: float
    width: float
    theta: float
    vertices: Vertices | None  # which replace `width` and `theta`
    restitution: float
    inertia: float | None
    centre: Place | None

    moves_in_x: ClassVar[bool]
    moves_in_y: ClassVar[bool]
    turns: ClassVar[bool]

    @property
    def polygon(self) -> Polygon:
        """At the angle 0. If the body turns, it does so about this outline's origin."""
        return _about(self._corners, self.centre) if self.turns else self.shape

    @property
    def shape(self) -> Polygon:
        """The outline about the middle of its bounding box, whatever the motion."""
        return _centred(self._corners)

    @property
    def listed_edges(self) -> NDArray[np.intp]:
        """The numbers of `polygon`'s edges, in the order in which the user listed them."""
        numbers = np.arange(len(self.polygon.lengths))
        return np.roll(numbers[::-1], -1) if is_clockwise(np.array(self._corners)) else numbers

    @property
    def half_extent(self) -> tuple[float, float]:
        """How far it can reach from its centre along x, and along y."""
        return (self.polygon.reach,) * 2 if self.turns else self.polygon.half_extent

    @property
    def moment_of_inertia(self) -> float:
        """`inertia`, or else that of a uniform plate [mass length^2]."""
        return self.inertia or self.mass * self.polygon.square_radius

    @property
    def generalised_mass(self) -> float:
        """The M in M dv/dt = F, for the body's own `velocity`."""
        return self.mass

    @property
    def surface(self) -> Surface:
        """With the levers for the body's own `velocity`."""
        return _sliding(self.polygon)

    @property
    def is_convex_slider(self) -> bool:
        """The kernels are simplest for such a body."""
        return not self.turns and self.polygon.is_convex

    @property
    def bounce(self) -> float:
        """A hit's impulse over the elastic one, (1 + r) / 2. It scales the gas's drag too."""
        return (1 + self.restitution) / 2

    @property
    def idle_keys(self) -> tuple[str, ...]:
        """Those that have no effect on it."""
        of_outline = ("width", "theta") if self.vertices else ()
        return of_outline if self.turns else (*of_outline, "inertia", "centre", "centre_2")

    @property
    @abstractmethod
    def title(self) -> str: ...

    @property
    def _corners(self) -> Vertices:
        return self.vertices or triangle(self.width, self.theta)


class Slider(Body):
    """On a track along x."""

    moves_in_x, moves_in_y, turns = True, False, False
    title = "slider"


class Rotor(Body):
    """On a fixed axle. Its position is an angle, and the forces on it are torques."""

    moves_in_x, moves_in_y, turns = False, False, True
    title = "rotor"

    @property
    def generalised_mass(self) -> float:
        return self.moment_of_inertia

    @property
    def surface(self) -> Surface:
        return _turning(self.polygon)


class FreeBody(Body):
    """Anywhere in the plane, at any angle. Its position and velocity are along its own x axis."""

    moves_in_x, moves_in_y, turns = True, True, True
    title = "free body"


MOTIONS: dict[str, type[Body]] = {"slide": Slider, "turn": Rotor, "free": FreeBody}

# Many grid points share one outline.
_centred, _about = (lru_cache(4096)(each) for each in (Polygon.from_vertices, Polygon.about))
_sliding, _turning = (lru_cache(4096)(each) for each in (Surface.sliding, Surface.turning))

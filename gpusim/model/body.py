"""The body: its outline, its inertia and how it moves. Each value of `motion` has a class."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import lru_cache
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from gpusim.model.geometry import Polygon, Surface, is_clockwise, triangle
from gpusim.model.keys import Place, Vertices

# Many grid points share one outline.
_centred = lru_cache(4096)(Polygon.from_vertices)
_about = lru_cache(4096)(Polygon.about)
_sliding = lru_cache(4096)(Surface.sliding)
_turning = lru_cache(4096)(Surface.turning)


@dataclass(frozen=True)
class Body(ABC):
    """A rigid body in the plane. Fields have the names and units of the scan's keys.

    A *held* body is made to move at `held_velocity`. No hit changes that, so its mass is infinite.
    """

    mass: float
    width: float
    theta: float
    vertices: Vertices | None  # which replace `width` and `theta`
    restitution: float
    inertia: float | None
    centre: Place | None
    held_velocity: float | None

    moves_in_x: ClassVar[bool]
    moves_in_y: ClassVar[bool]
    turns: ClassVar[bool]

    @property
    def is_held(self) -> bool:
        return self.held_velocity is not None

    @property
    def polygon(self) -> Polygon:
        """The outline at the angle 0. If the body turns, it does so about the origin."""
        return _about(self._corners, self.centre) if self.turns else self.shape

    @property
    def shape(self) -> Polygon:
        """The outline about the middle of its bounding box, whatever the motion."""
        return _centred(self._corners)

    @property
    def listed_edges(self) -> NDArray[np.intp]:
        """The numbers of `polygon`'s edges, in the order in which the user listed them."""
        numbers = np.arange(len(self.polygon.lengths))
        if is_clockwise(np.array(self._corners)):  # `polygon` has reversed them
            return np.roll(numbers[::-1], -1)
        return numbers

    @property
    def half_extent(self) -> tuple[float, float]:
        """How far the body can reach from its centre along x and along y, at any angle [length]."""
        polygon = self.polygon
        return (polygon.reach, polygon.reach) if self.turns else polygon.half_extent

    @property
    def moment_of_inertia(self) -> float:
        """The key `inertia`, or else the moment of a uniform plate [mass length^2]."""
        return self.inertia or self.mass * self.polygon.square_radius

    @property
    def generalised_mass(self) -> float:
        """The M in M dv/dt = F: the mass, or a rotor's moment of inertia."""
        return self.mass

    @property
    def surface(self) -> Surface:
        """The outline with its levers, for the motion that the body's `velocity` describes."""
        return _sliding(self.polygon)

    @property
    def is_convex_slider(self) -> bool:
        """Whether the body is convex and does not turn, for which the kernels are simplest."""
        return not self.turns and self.polygon.is_convex

    @property
    def impulse_share(self) -> float:
        """A hit's impulse over the elastic one, (1 + r) / 2. It scales the gas's drag too."""
        return (1 + self.restitution) / 2

    @property
    def idle_keys(self) -> tuple[str, ...]:
        """The keys that have no effect on this body."""
        of_outline = ("width", "theta") if self.vertices else ()
        of_turning = () if self.turns else ("inertia", "centre", "centre_2")
        of_recoil = ("mass", "inertia") if self.is_held else ()
        return *of_outline, *of_turning, *of_recoil

    @property
    @abstractmethod
    def title(self) -> str:
        """What a sentence calls this kind of body."""

    @property
    def _corners(self) -> Vertices:
        return self.vertices or triangle(self.width, self.theta)


class Slider(Body):
    """A body on a track along x."""

    moves_in_x, moves_in_y, turns = True, False, False
    title = "slider"


class Rotor(Body):
    """A body on a fixed axle. Its position is an angle, and the forces on it are torques."""

    moves_in_x, moves_in_y, turns = False, False, True
    title = "rotor"

    @property
    def generalised_mass(self) -> float:
        return self.moment_of_inertia

    @property
    def surface(self) -> Surface:
        return _turning(self.polygon)


class FreeBody(Body):
    """A body anywhere in the plane, at any angle. Its `velocity` is along its own x axis."""

    moves_in_x, moves_in_y, turns = True, True, True
    title = "free body"


MOTIONS: dict[str, type[Body]] = {"slide": Slider, "turn": Rotor, "free": FreeBody}

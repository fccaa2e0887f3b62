"""Physical dimensions, and the units that a scheme's kernels work in."""

from typing import NamedTuple


class Dimension(NamedTuple):
    """A physical dimension, as the power of each base quantity. A speed has length=1, time=-1."""

    mass: int = 0
    length: int = 0
    time: int = 0
    position: int = 0  # the body's, which is a length or a rotor's angle


NUMBER = Dimension()
MASS, LENGTH, TIME = Dimension(mass=1), Dimension(length=1), Dimension(time=1)
RATE = Dimension(time=-1)
SPEED = Dimension(length=1, time=-1)
DIFFUSIVITY = Dimension(length=2, time=-1)
FRICTION = Dimension(mass=1, time=-1)
FORCE = Dimension(mass=1, length=1, time=-2)
ENERGY = Dimension(mass=1, length=2, time=-2)
POWER = Dimension(mass=1, length=2, time=-3)
# On the body: a rotor's are an angular impulse and a torque.
BODY_IMPULSE = Dimension(mass=1, length=2, time=-1, position=-1)
BODY_FORCE = Dimension(mass=1, length=2, time=-2, position=-1)


class Units(NamedTuple):
    """The units in which a kernel works, each given in the scan's units.

    A speed is length / time, and a velocity is position / time.
    """

    mass: float
    length: float
    time: float
    speed: float
    position: float  # the body's, which is a length or a rotor's angle
    velocity: float  # the body's, likewise

    def of(self, dimension: Dimension) -> float:
        """The kernel's unit of a quantity with this dimension. Divide a scan's value by it."""
        mass, length, time, position = dimension
        rates = self.speed**length * self.velocity**position
        return self.mass**mass * rates * self.time ** (length + position + time)

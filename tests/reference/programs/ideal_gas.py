"""A driven body in ideal gases, where every hit comes from a fresh disk in equilibrium.

The body has one velocity v: a slider's along x, or a rotor's angular velocity. Its convex outline
is a set of short elements, each with a lever b: n_x for a slider, and r x n for a rotor. A disk
meets an element at the closing speed u = b v - (its own velocity along n), and the hit changes v by

    -(1 + restitution) m b u / (M + m b^2),

where M is the body's mass or moment of inertia.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial.legendre import leggauss
from scipy.optimize import brentq
from scipy.special import ndtr

ELEMENTS_PER_STRETCH = 10  # Gauss points, along a stretch of a rotor's edge
FASTEST_DISK = 12.0  # in thermal speeds: faster ones are too rare to count
TINY_SPEED = 1e-200  # at which a force is read just beside v = 0


@dataclass(frozen=True)
class Gas:
    corners: np.ndarray  # of the part of the body that lies in this gas
    density: float
    kT: float
    disk_mass: float
    restitution: float


@dataclass(frozen=True)
class Element:
    line_density: float  # the gas's density times the element's length
    lever: float
    disk_speed: float  # sqrt(kT/m)
    recoil: float  # a hit at the closing speed u adds -recoil u to v

    def hit_rate(self, v, closing_speed):
        """Hits in unit time, and in unit range of a positive closing speed."""
        excess = (closing_speed - self.lever * v) / self.disk_speed
        maxwell = np.exp(-(excess**2) / 2) / (self.disk_speed * math.sqrt(2 * math.pi))
        return self.line_density * closing_speed * maxwell

    def top_closing_speed(self, v):
        return np.maximum(self.lever * v, 0) + FASTEST_DISK * self.disk_speed

    def jump_moment(self, order, v):
        """The rate of hits times the mean of (change in v)^order."""
        # The means of max(z + x, 0)^k over a standard normal x follow by recursion in k.
        z = self.lever * v / self.disk_speed
        lower = ndtr(z)
        moment = z * lower + np.exp(-z * z / 2) / math.sqrt(2 * math.pi)
        for k in range(1, order + 1):
            lower, moment = moment, z * moment + k * lower
        jump = -self.recoil * self.disk_speed
        return self.line_density * self.disk_speed * jump**order * moment


@dataclass(frozen=True)
class Motor:
    inertia: float  # a slider's mass, or a rotor's moment of inertia
    turns: bool
    gases: tuple[Gas, ...]
    force: Callable  # of v, with any load. It may jump at v = 0, and nowhere else.

    @cached_property
    def elements_by_gas(self):
        return [self._elements_in(gas) for gas in self.gases]

    @cached_property
    def elements(self):
        return [element for elements in self.elements_by_gas for element in elements]

    @property
    def thermal_speed(self):
        """The body's, in the coldest gas."""
        return math.sqrt(min(gas.kT for gas in self.gases) / self.inertia)

    @property
    def gas_speed(self):
        """The v at which the longest lever moves as fast as the fastest gas's disks."""
        longest = max(abs(element.lever) for element in self.elements)
        return max(element.disk_speed for element in self.elements) / longest

    @property
    def jump_sizes(self):
        """For each element, the change in v from a typical hit."""
        return [abs(element.recoil) * element.disk_speed for element in self.elements]

    @cached_property
    def sticks(self):
        """Whether dry friction holds the body at v = 0, until the next hit."""
        least = 1e-12 * self.thermal_speed * self.jump_moment(0, 0.0)
        return self.acceleration(-TINY_SPEED) > least and self.acceleration(TINY_SPEED) < -least

    @cached_property
    def fixed_points(self):
        """The velocities, other than 0, at which the force changes sign."""
        speeds = np.geomspace(1e-6 * self.thermal_speed, 100 * self.gas_speed, 4000)
        roots = []
        for v in (-speeds, speeds):
            changes = np.flatnonzero(self.force(v[:-1]) * self.force(v[1:]) < 0)
            roots += [brentq(self.force, v[i], v[i + 1], xtol=1e-15) for i in changes]
        return sorted(roots)

    def acceleration(self, v):
        return self.force(v) / self.inertia

    def jump_moment(self, order, v):
        """The Kramers-Moyal coefficient of the hits. Order 0 is their rate."""
        return sum(element.jump_moment(order, v) for element in self.elements)

    def heat_flow(self, gas_number, v):
        """The kinetic energy that one gas gives the body in unit time, at the velocity v."""
        return self.inertia * sum(
            v * element.jump_moment(1, v) + element.jump_moment(2, v) / 2
            for element in self.elements_by_gas[gas_number]
        )

    def _elements_in(self, gas):
        pieces = _rotor_pieces(gas.corners) if self.turns else _slider_pieces(gas.corners)
        mass, disk_speed = gas.disk_mass, math.sqrt(gas.kT / gas.disk_mass)
        elements = []
        for length, lever in pieces:
            recoil = (1 + gas.restitution) * mass * lever / (self.inertia + mass * lever**2)
            if abs(lever) > 1e-9:  # or else its hits do nothing to the body
                elements.append(Element(gas.density * length, lever, disk_speed, recoil))
        return elements


def _slider_pieces(corners):
    """The length and lever of each edge."""
    for side in np.roll(corners, -1) - corners:
        yield abs(side), side.imag / abs(side)


def _rotor_pieces(corners):
    """Lengths and levers. Along an edge the lever falls by one for each unit of length."""
    nodes, weights = leggauss(ELEMENTS_PER_STRETCH)
    for start, side in zip(corners, np.roll(corners, -1) - corners, strict=True):
        highest = -(start.conjugate() * side).real / abs(side)
        lowest = highest - abs(side)
        # Levers of opposite signs push opposite ways, so they are integrated apart.
        stretches = [(lowest, 0), (0, highest)] if lowest < 0 < highest else [(lowest, highest)]
        for low, high in stretches:
            half = (high - low) / 2
            yield from zip(half * weights, low + half * (1 + nodes), strict=True)


def likely_range(motor, depth=40.0):
    """The lowest, likeliest and highest v, roughly: as if the hits were a constant white noise.

    At either end, P has fallen by exp(-depth) from its peak on that side of v = 0.
    """
    span = 10 * motor.thermal_speed + 3 * motor.gas_speed
    span += 2 * max(map(abs, motor.fixed_points), default=0)
    half = 10_000
    while span < 1e4 * motor.gas_speed:
        v, spacing = np.linspace(-span, span, 2 * half + 1, retstep=True)
        pull = motor.jump_moment(1, v) + motor.acceleration(v)
        potential = np.cumsum(-2 * pull / motor.jump_moment(2, 0.0)) * spacing
        left, right = potential[: half + 1], potential[half:]
        if min(left[0] - left.min(), right[-1] - right.min()) > depth:
            low = v[: half + 1][left < left.min() + depth][0]
            high = v[half:][right < right.min() + depth][-1]
            margin = 4 * max(motor.jump_sizes)
            return low - margin, v[potential.argmin()], high + margin
        span *= 1.5
    raise RuntimeError("The body runs away: it has no steady state.")

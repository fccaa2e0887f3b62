"""How far an impulse will carry the body, as a function of the body's velocity.

To a heavy body the gas is friction and white noise. Its future displacement is then phi(v), which
solves that process's Poisson equation, and an impulse p adds phi'(v) p / M to it. Each control
variate sums the kicks' innovations with a weight of its own. The first weight is phi'. Since phi is
only approximate, there are two more: a constant (flat), and (v - <v>) phi' (odd). Fitting the three
coefficients then corrects the size and the shape of phi'.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from gpusim.control._nodes import Floats, memory_length
from gpusim.kernels.control.sums import WEIGHT_CELLS
from gpusim.model import Point, scales

# A fit to the friction that `calibrate` measures. It only has to be right to a few tenths.
EXTRA_FRICTION = 0.4
JUMP = 1.0  # thermal impulses
DEPTH = 18  # the nodes end where the velocity's density has fallen by exp(-DEPTH)
LONGEST_MEMORY = 100  # relaxation times: phi looks no further ahead


@dataclass(frozen=True, eq=False)
class Weights:
    """Functions of the body's velocity, each constant in WEIGHT_CELLS equal cells about 0."""

    top_speed: float
    values: Floats  # (cell, control), none beyond 1 in size
    time: float  # by which they are multiplied to give phi'
    # What that process itself gives:
    friction: float
    square_speed: float
    memory: float  # the velocity's correlation time
    is_steady: bool  # unless the force depends on t

    def cell_of(self, velocity: Floats) -> np.ndarray:
        place = (velocity / self.top_speed + 1) * WEIGHT_CELLS / 2
        return np.clip(place, 0, WEIGHT_CELLS - 1).astype(int)

    def controls(self, sums: Floats, first: Floats, last: Floats) -> Floats:
        """The control variates as lengths, from the sums of weight times innovation over M.

        Those sums also count the displacement that is still to come, and miss what was under way
        at the start. The change in phi from the first velocity to the last makes up for both.
        Its own mean is zero only in a steady state.
        """
        change = self._integral(last) - self._integral(first) if self.is_steady else 0
        return self.time * (sums - change)

    def _integral(self, velocity: Floats) -> Floats:
        width, cell = 2 * self.top_speed / WEIGHT_CELLS, self.cell_of(velocity)
        before = width * (np.cumsum(self.values, axis=0) - self.values)
        return (
            before[cell] + self.values[cell] * (velocity + self.top_speed - width * cell)[:, None]
        )


def half_frontage(own: Point) -> float:
    """Half the width of the body as the gas meets it, in memory lengths. A rotor's is its arm."""
    length = own.body.surface.arm if own.body.turns else own.polygon.half_extent[1]
    return length / memory_length(own)


def gas_friction(own: Point) -> float:
    """Of one reservoir."""
    return own.body.bounce * own.gamma * (1 + EXTRA_FRICTION * half_frontage(own))


def gas_noise(own: Point) -> float:
    """Half the variance of its impulse in unit time. Inelastic hits cool the body."""
    return gas_friction(own) * own.body.bounce * own.kT


def recoil(own: Point) -> float:
    """What a thermal impulse from one reservoir, the unit of Q, adds to the body's velocity."""
    return own.epsilon**2 * own.gas_velocity


def largest_recoil(point: Point) -> float:
    return max(map(recoil, point.per_reservoir))


@lru_cache(maxsize=4096)
def weights_of(point: Point) -> Weights:
    mass, friction = point.body.generalised_mass, sum(map(gas_friction, point.per_reservoir))
    noise = sum(map(gas_noise, point.per_reservoir))
    spread = math.sqrt(noise / friction / mass)

    def exponent(velocity: Floats) -> Floats:
        """Minus the logarithm of the density."""
        drag = velocity - scales.steady_force(point, velocity) / friction
        total = (np.cumsum(drag) - drag / 2) * (velocity[1] - velocity[0]) / spread**2
        return total - total.min()

    wide = (scales.cruising_speed(point) + 12 * point.thermal_speed) * _centres(16 * WEIGHT_CELLS)
    top_speed = float(np.abs(wide[exponent(wide) < DEPTH]).max())
    velocity = top_speed * _centres(WEIGHT_CELLS)
    heights = exponent(velocity)
    density = np.exp(-heights) / np.exp(-heights).sum()
    slope = _poisson_slope(velocity / spread, heights, density) * mass / friction
    # A hit is a jump, and so feels phi' over the whole of its length.
    jump = JUMP * largest_recoil(point)
    blur = np.exp(-(((velocity[:, None] - velocity) / jump) ** 2) / 2)
    slope = (blur * slope).sum(axis=1) / blur.sum(axis=1)
    time = float(np.abs(slope).max())
    typical = math.sqrt(density @ slope**2) / time
    odd = (velocity - density @ velocity) / (2 * top_speed)
    values = np.column_stack([slope / time, np.full(WEIGHT_CELLS, typical), odd * slope / time])
    diffusion = noise * (typical * time / mass) ** 2
    memory = diffusion / float(density @ (velocity - density @ velocity) ** 2)
    square_speed, is_steady = float(density @ velocity**2), "t" not in point.total_force.variables
    return Weights(top_speed, values, time, friction, square_speed, memory, is_steady)


def _centres(cells: int) -> Floats:
    return (2 * np.arange(cells) + 1) / cells - 1


def _poisson_slope(nu: Floats, heights: Floats, density: Floats) -> Floats:
    """phi' for a walk between the cells with that density, in relaxation times."""
    from scipy.linalg import solve_banded  # slow to import

    width, rise = nu[1] - nu[0], np.clip(np.diff(heights), -60, 60)
    up, down = np.append(np.exp(-rise / 2), 0) / width**2, np.append(0, np.exp(rise / 2)) / width**2
    bands = np.array([-np.roll(up, 1), up + down + 1 / LONGEST_MEMORY, -np.roll(down, -1)])
    return np.gradient(solve_banded((1, 1), bands, nu - density @ nu), width)

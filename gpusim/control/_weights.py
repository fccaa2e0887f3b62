"""How far an impulse will carry the body, as a function of the body's velocity.

To a heavy body the gas is friction and white noise. Its future displacement is then phi(v), which
solves that process's Poisson equation, and an impulse p adds phi'(v) p / M to it. Each control
variate sums the kicks' innovations with a weight of its own. The first weight is phi'. Since phi is
only approximate, there are two more: a constant (flat), and (v - <v>) phi' (odd). Fitting the three
coefficients then corrects the size and the shape of phi'.

For a held body it is the impulse itself that is measured. So there is one control variate, in which
every innovation has the weight 1.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from gpusim.control._nodes import Floats, memory_length
from gpusim.kernels.control.counting import WEIGHT_CELLS
from gpusim.model import Point, scales

# The friction's relative excess over gamma, for each memory length of half the body's frontage. It
# is a fit to what `calibrate` measures, and only has to be right to a few tenths.
EXTRA_FRICTION = 0.4
JUMP = 1.0  # thermal impulses: the size of a hit, over which phi' is smoothed
DEPTH = 18  # the cells end where the velocity's density has fallen by exp(-DEPTH)
SEARCHED_SPEEDS = 12  # thermal speeds beyond the cruising speed, within which that end is sought
LONGEST_MEMORY = 100  # relaxation times: phi looks no further ahead
STEEPEST_RISE = 60  # of -log(density) from one cell to the next; it keeps the rates finite


@dataclass(frozen=True, eq=False)
class ControlWeights:
    """The three weights, each constant in WEIGHT_CELLS equal cells of the body's velocity."""

    top_speed: float  # the cells run from minus this to plus this [length/time]
    values: Floats  # (cell, control), none beyond 1 in size
    time: float  # by which they are multiplied to give phi' [time]
    # Of the process of friction and white noise that stands for the gas:
    friction: float  # [mass/time]
    square_speed: float  # <v^2> [length^2/time^2]
    memory: float  # the velocity's correlation time [time]
    is_steady: bool  # unless the force depends on t

    def cell_of(self, velocity: Floats) -> np.ndarray:
        """The cell of each velocity. One beyond the cells gets the last."""
        index = (velocity / self.top_speed + 1) * WEIGHT_CELLS / 2
        return np.clip(index, 0, WEIGHT_CELLS - 1).astype(int)

    def controls(self, sums: Floats, first: Floats, last: Floats) -> Floats:
        """The control variates as lengths, from the sums of weight times innovation over M.

        A held body's are impulses, and equal the sums, since its velocity never changes.

        Those sums also count the displacement that is still to come, and miss what was under way
        at the start. The change in phi from the first velocity to the last makes up for both.
        Its own mean is zero only in a steady state.
        """
        change = self._integral(last) - self._integral(first) if self.is_steady else 0
        return self.time * (sums - change)

    def _integral(self, velocity: Floats) -> Floats:
        """The integral of each weight from -top_speed to each velocity: phi over `time`."""
        width, cell = 2 * self.top_speed / WEIGHT_CELLS, self.cell_of(velocity)
        whole_cells = width * (np.cumsum(self.values, axis=0) - self.values)
        into_cell = velocity + self.top_speed - width * cell
        return whole_cells[cell] + self.values[cell] * into_cell[:, None]


def half_frontage(own: Point) -> float:
    """Half the width of the body as the gas meets it, in memory lengths. A rotor's is its arm."""
    length = own.body.surface.arm if own.body.turns else own.polygon.half_extent[1]
    return length / memory_length(own)


def _fitted_friction(own: Point) -> float:
    """One reservoir's friction on the body, as `calibrate` would measure it [mass/time].

    Unlike `model.dynamics.gas_friction`, it has the excess that a body wide beside the memory
    length feels, and none of the corrections for gases in which the control variate is off.
    """
    return own.inelastic_gamma * (1 + EXTRA_FRICTION * half_frontage(own))


def impulse_noise(own: Point) -> float:
    """Half the variance of one reservoir's impulse on the body in unit time: friction times kT.

    Inelastic hits cool the body to (1 + r) / 2 of the gas's kT.
    """
    return _fitted_friction(own) * own.body.impulse_share * own.kT


def recoil(own: Point) -> float:
    """What a thermal impulse from one reservoir, the unit of Q, adds to the body's velocity."""
    return own.epsilon**2 * own.gas_velocity


def innovation_unit(own: Point) -> float:
    """What a thermal impulse counts for in the sums: its `recoil`, or on a held body itself."""
    return own.thermal_impulse if own.body.is_held else recoil(own)


def sum_unit(point: Point) -> float:
    """The greater `innovation_unit` of a grid point's reservoirs."""
    return max(map(innovation_unit, point.per_reservoir))


@lru_cache(maxsize=4096)
def weights_of(point: Point) -> ControlWeights:
    """A grid point's weights, from M dv/dt = F(v) - friction v + white noise."""
    mass = point.body.generalised_mass
    friction = sum(map(_fitted_friction, point.per_reservoir))
    if point.held_velocity is not None:
        return ControlWeights(
            top_speed=point.gas_velocity,  # any would do, as all cells are alike
            values=np.tile([1.0, 0.0, 0.0], (WEIGHT_CELLS, 1)),
            time=1.0,
            friction=friction,
            square_speed=point.held_velocity**2,
            memory=math.inf,
            is_steady=True,
        )
    noise = sum(map(impulse_noise, point.per_reservoir))
    spread = math.sqrt(noise / friction / mass)  # of v, without a drive

    def minus_log_density(velocity: Floats) -> Floats:
        """Of the steady state: the integral of (v - F(v) / friction) / spread^2."""
        drag = velocity - scales.steady_force(point, velocity) / friction
        total = (np.cumsum(drag) - drag / 2) * (velocity[1] - velocity[0]) / spread**2
        return total - total.min()

    # The cells span the velocities that the body reaches.
    farthest = scales.cruising_speed(point) + SEARCHED_SPEEDS * point.thermal_speed
    searched = farthest * _centres(16 * WEIGHT_CELLS)
    top_speed = float(np.abs(searched[minus_log_density(searched) < DEPTH]).max())
    velocity = top_speed * _centres(WEIGHT_CELLS)
    heights = minus_log_density(velocity)
    density = np.exp(-heights) / np.exp(-heights).sum()

    slope = _poisson_slope(velocity / spread, heights, density) * mass / friction  # phi'
    # A hit is a jump, and so feels phi' over the whole of its length.
    jump = JUMP * max(map(recoil, point.per_reservoir))
    blur = np.exp(-(((velocity[:, None] - velocity) / jump) ** 2) / 2)
    slope = (blur * slope).sum(axis=1) / blur.sum(axis=1)

    time = float(np.abs(slope).max())
    flat = math.sqrt(density @ slope**2) / time  # the first weight's root mean square
    deviation = velocity - density @ velocity
    odd = deviation / (2 * top_speed) * slope / time
    diffusion = noise * (flat * time / mass) ** 2
    return ControlWeights(
        top_speed=top_speed,
        values=np.column_stack([slope / time, np.full(WEIGHT_CELLS, flat), odd]),
        time=time,
        friction=friction,
        square_speed=float(density @ velocity**2),
        memory=diffusion / float(density @ deviation**2),
        is_steady="t" not in point.total_force.variables,
    )


def _centres(cells: int) -> Floats:
    """The middles of so many equal cells from -1 to 1."""
    return (2 * np.arange(cells) + 1) / cells - 1


def _poisson_slope(nu: Floats, heights: Floats, density: Floats) -> Floats:
    """phi' at the velocities nu = v / spread [relaxation times].

    phi solves (1 / LONGEST_MEMORY - L) phi = nu - <nu>. L generates a walk between neighbouring
    cells, whose rates are in detailed balance with the density exp(-heights).
    """
    from scipy.linalg import solve_banded  # slow to import

    width = nu[1] - nu[0]
    rise = np.clip(np.diff(heights), -STEEPEST_RISE, STEEPEST_RISE)
    up = np.append(np.exp(-rise / 2), 0) / width**2
    down = np.append(0, np.exp(rise / 2)) / width**2
    bands = np.array([-np.roll(up, 1), up + down + 1 / LONGEST_MEMORY, -np.roll(down, -1)])
    return np.gradient(solve_banded((1, 1), bands, nu - density @ nu), width)

"""The places and times at which to look at a force, found from the force itself."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from gpusim.model.expression import Expression, Operation, evaluate, parts
from gpusim.model.point import Point

Floats = NDArray[np.float64]

PLACES, TIMES = 48, 12
REACH = 10  # kT: how far up a wall the body is followed
FREE_REACH = 10  # relaxation times, or distances travelled in one
_OUTWARD = np.append(0, np.geomspace(1e-5, 1e7, 160))  # in those distances
_FAR = 20  # of these places, in all of which a wall pushes back


@dataclass(frozen=True, eq=False)
class Terrain:
    """Arrays of forces are over (place, time, velocity). What is not finite counts as 0."""

    point: Point
    places: Floats
    times: Floats
    is_confined: bool
    frequency: float  # the highest in the formula [1/time]
    wavenumbers: tuple[float, ...]  # of its features along x [1/length]

    def forces(self, velocity: Floats) -> Floats:
        x, t = self.places[:, None, None], self.times[:, None]
        return _finite(self.point.total_force(velocity, x, t))

    @property
    def at_rest(self) -> Floats:
        """Over (side of v = 0, place, time)."""
        return _finite(self.point.total_force.at_rest(self.places[:, None], self.times))

    @property
    def jumps(self) -> bool:
        """Whether the force jumps at v = 0 anywhere, and so may hold the body."""
        return self.point.total_force.jumps(self.places[:, None], self.times)

    @property
    def potential(self) -> Floats:
        """Over the places, for the time at which it is highest [kT]. A tilt is left out."""
        force = self.at_rest.mean(axis=0)
        force = force if self.is_confined else force - force.mean(axis=0)
        energies = _potential(self.places, force) / self.point.kT
        energies -= energies.min(axis=0)
        return energies[:, energies.max(axis=0).argmax()]


@lru_cache(maxsize=4096)
def terrain_of(point: Point) -> Terrain:
    variables, origin = point.total_force.variables, np.zeros(1)
    relaxation = (point.mass + point.disk_mass) / point.gamma
    times, places, walls = origin, origin, [math.inf, math.inf]
    # Spread by the golden ratio, so that they fall on every phase of any period.
    shares = np.arange(TIMES) * (math.sqrt(5) - 1) / 2 % 1
    frequencies: tuple[float, ...] = ()
    wavenumbers: tuple[float, ...] = ()
    if "t" in variables:
        frequencies = _rates(point, "t", FREE_REACH * relaxation * shares)
        times = max([FREE_REACH * relaxation, *(2 * math.pi / f for f in frequencies)]) * shares
    if "x" in variables:
        stride = point.v0 * relaxation
        walls = [_wall(point, side * stride * _OUTWARD, times) for side in (-1, 1)]
        ends = np.minimum(walls, FREE_REACH * stride) * [-1, 1]
        wavenumbers = _rates(point, "x", ends[0] + np.ptp(ends) * shares)
        free = math.pi / min(wavenumbers) if wavenumbers else FREE_REACH * stride
        left, right = (wall if math.isfinite(wall) else free for wall in walls)
        places = (left + right) * (np.arange(PLACES) + 0.5) / PLACES - left
    is_confined = math.isfinite(max(walls))
    return Terrain(point, places, times, is_confined, max(frequencies, default=0.0), wavenumbers)


def _wall(point: Point, outward: Floats, times: Floats) -> float:
    """How far the body gets in this direction before the force turns it back."""
    forces = point.total_force.at_rest(outward[:, None], times)
    force = np.clip(np.nan_to_num(forces), -1e100, 1e100).mean(axis=(0, 2))
    energy = _potential(outward, force[:, None])[:, 0] / point.kT
    within = np.flatnonzero(energy - np.minimum.accumulate(energy) < REACH)[-1]
    if not (force[-_FAR:] * outward[-1] < 0).all():
        return math.inf
    beyond = outward[min(within + 1, len(outward) - 1)]
    return abs(float(beyond))


def _potential(places: Floats, forces: Floats) -> Floats:
    steps = -np.diff(places)[:, None] * (forces[1:] + forces[:-1]) / 2
    return np.cumsum(np.vstack([np.zeros_like(forces[:1]), steps]), axis=0)


def _rates(point: Point, variable: str, samples: Floats) -> tuple[float, ...]:
    """How fast the argument of each sin, cos, tanh and exp changes with x or t."""
    nudge = 1e-6 * np.ptp(samples)

    def along(argument: Expression, values: Floats) -> Floats:
        at = {"v": point.v0, "x": 0.0, "t": 0.0} | {variable: values}
        return evaluate(argument, at) + np.zeros_like(values)

    rates = []
    for part in parts(point.total_force.expression):
        if isinstance(part, Operation) and part.name in ("sin", "cos", "tanh", "exp"):
            here, there = (along(part.arguments[0], samples + step) for step in (0, nudge))
            # A Gaussian's exponent is steepest where nothing is left of it.
            fading = np.sqrt(1 + np.abs(here)) if part.name == "exp" else 1
            with np.errstate(all="ignore"):
                rates.append(float(_finite(np.abs(there - here) / nudge / fading).max()))
    # To few digits, so that rounding in the differences cannot move the default step.
    return tuple(float(f"{rate:.4g}") for rate in rates if rate)


def _finite(values: Floats) -> Floats:
    return np.where(np.abs(values) < 1e100, values, 0.0)

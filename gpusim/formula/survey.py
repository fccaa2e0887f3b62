"""The places and times at which to look at a force, found from the force itself.

How short a step among disks must be to follow the walls, barriers and kinks of a force.

The body feels the force only at the ends of its flights, which are h apart. So each passage of a
place gets the energy wrong by a random D h / sqrt(12), where D = F(x + h) - 2 F(x) + F(x - h). That
heats the body, against the gas that cools it.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from gpusim.formula.expression import Expression, Operation, evaluate, parts
from gpusim.formula.features import Feature, Floats, Kind, Mesh, mesh_along

if TYPE_CHECKING:
    from gpusim.model.point import Point

PLACES, TIMES = 48, 12
REACH = 10  # kT: how far up a wall the body is followed
IMPASSABLE = 40  # kT
FREE_REACH = 10  # relaxation times, or distances travelled in one
MOST_JUMPS = 16
FINEST_SPEED = 1 / 32  # of a hit's: the narrowest detail in v that the survey resolves
_WAVES, _SLOPES, _STAIRS = ("sin", "cos", "tan"), ("tanh", "exp"), ("floor", "mod")
_OUTWARD = np.append(0, np.geomspace(1e-5, 1e7, 160))  # in those distances
_FAR = 20  # of these places, in all of which a wall pushes back


@dataclass(frozen=True, eq=False)
class Landscape:
    """Arrays of forces are over (place, time, velocity). What is not finite counts as 0."""

    point: Point
    places: Floats
    times: Floats
    walls: tuple[float, float]  # how far the body gets towards -x and +x; may be infinite
    frequency: float  # of the formula's fastest wave [1/time]
    wavenumber: float  # of its shortest wave [1/length]
    inverse_lengths: tuple[float, ...]  # of its waves, slopes and stairs along x

    @property
    def is_confined(self) -> bool:
        return math.isfinite(max(self.walls))

    def unit(self, variable: str) -> float:
        return _unit(self.point, variable)

    def mesh(self, variable: str) -> Mesh:
        return mesh_along(variable, self.unit(variable), self.point.total_force.features)

    def forces(self, velocity: Floats) -> Floats:
        x, t = self.places[:, None, None], self.times[:, None]
        return _finite(self.point.total_force(velocity, x, t))

    @property
    def at_rest(self) -> Floats:
        """Over (side of v = 0, place, time)."""
        return _finite(self.point.total_force.at_rest(self.places[:, None], self.times))

    @cached_property
    def jumps(self) -> tuple[float, ...]:
        """The velocities at which the force may jump, and so may hold the body."""
        force, (below, above) = self.point.total_force, self.at_rest
        jumps_at_rest = (np.abs(above - below) > 1e-9 * force.force_unit).any()
        found = force.kinks | {0.0} if jumps_at_rest else force.kinks
        return tuple(sorted(sorted(found, key=abs)[:MOST_JUMPS]))

    @cached_property
    def narrow_features(self) -> list[Feature]:
        """The smooth features in v that the survey's velocities could miss."""

        def is_narrow(feature: Feature) -> bool:
            mesh = mesh_along("v", self.point.thermal_speed, [feature])
            widths = np.diff(mesh.nodes)[mesh.is_detail[1:]] / self.point.thermal_speed
            # One that is singular leaves the finest cells, and no substep can resolve it.
            return 1e-8 < widths.min(initial=np.inf) < FINEST_SPEED

        features = self.point.total_force.features
        return [each for each in features if each.kind == Kind.SMOOTH and is_narrow(each)]

    @property
    def potential(self) -> Floats:
        """Over the places, for the time at which it is highest [kT]. A tilt is left out."""
        force = self.at_rest.mean(axis=0)
        force = force if self.is_confined else force - force.mean(axis=0)
        energies = _potential(self.places, force) / self.point.hottest_kT
        energies -= energies.min(axis=0)
        return energies[:, energies.max(axis=0).argmax()]


@lru_cache(maxsize=4096)
def landscape_of(point: Point) -> Landscape:
    variables, origin = point.total_force.variables, np.zeros(1)
    times, places, walls = origin, origin, (math.inf, math.inf)
    # Spread by the golden ratio, so that they fall on every phase of any period.
    shares = np.arange(TIMES) * (math.sqrt(5) - 1) / 2 % 1
    frequency = wavenumber = 0.0
    inverse_lengths: tuple[float, ...] = ()
    if "t" in variables:
        span = FREE_REACH * _unit(point, "t")
        frequency = max(_rates(point, _WAVES, "t", span * shares), default=0.0)
        rates = _rates(point, _WAVES + _SLOPES + _STAIRS, "t", span * shares)
        times = max([span, *(2 * math.pi / rate for rate in rates)]) * shares
    if "x" in variables:
        span = FREE_REACH * _unit(point, "x")
        walls = _wall(point, -1, times), _wall(point, 1, times)
        ends = np.minimum(walls, span) * [-1, 1]
        samples = ends[0] + np.ptp(ends) * shares
        wavenumber = max(_rates(point, _WAVES, "x", samples), default=0.0)
        inverse_lengths = _rates(point, _WAVES + _SLOPES + _STAIRS, "x", samples)
        free = math.pi / min(inverse_lengths) if inverse_lengths else span
        left, right = (wall if math.isfinite(wall) else free for wall in walls)
        places = (left + right) * (np.arange(PLACES) + 0.5) / PLACES - left
    return Landscape(point, places, times, walls, frequency, wavenumber, inverse_lengths)


def jump_gap(point: Point, jump: Any) -> Any:
    """How far from a jump in v the force is taken as its limit there."""
    return 1e-12 * (abs(jump) + point.thermal_speed)


def _unit(point: Point, variable: str) -> float:
    """The body's thermal speed, its relaxation time, or the distance that the two make."""
    relaxation = point.joint_mass / point.gamma
    return {"v": point.thermal_speed, "t": relaxation, "x": point.thermal_speed * relaxation}[
        variable
    ]


def _wall(point: Point, side: int, times: Floats) -> float:
    """How far the body gets in this direction before the force turns it back."""
    unit, features, wall = _unit(point, "x"), point.total_force.features, math.inf
    outward = side * unit * _OUTWARD
    force, climb = _climb(point, outward, times)
    # A pull that falls off faster than 3 kT / x leaves the variance of x infinite.
    if (force[-_FAR:] * outward[-_FAR:] < -3 * point.hottest_kT).all():
        wall = abs(outward[min(np.flatnonzero(climb < REACH)[-1] + 1, len(outward) - 1)])
    # Beyond a pole, such as a Lennard-Jones wall's, the force may point anywhere.
    if any(each.is_singular and "x" in each.variables for each in features):
        mesh = mesh_along("x", unit, features)
        distances = np.sort(side * mesh.nodes)
        distances = distances[(distances >= 0) & (distances <= min(wall, mesh.reach))]
        climb = _climb(point, side * distances, times)[1]
        if (climb > IMPASSABLE).any():
            wall = distances[np.flatnonzero(climb[: np.argmax(climb > IMPASSABLE)] < REACH)[-1] + 1]
    return float(wall)


def _climb(point: Point, outward: Floats, times: Floats) -> tuple[Floats, Floats]:
    """The mean force at these places, and the energy above the lowest before each [kT]."""
    forces = point.total_force.at_rest(outward[:, None], times)
    force = np.clip(np.nan_to_num(forces), -1e100, 1e100).mean(axis=(0, 2))
    energy = _potential(outward, force[:, None])[:, 0] / point.hottest_kT
    return force, energy - np.minimum.accumulate(energy)


def _potential(places: Floats, forces: Floats) -> Floats:
    steps = -np.diff(places)[:, None] * (forces[1:] + forces[:-1]) / 2
    return np.cumsum(np.vstack([np.zeros_like(forces[:1]), steps]), axis=0)


def _rates(
    point: Point, functions: tuple[str, ...], variable: str, samples: Floats
) -> tuple[float, ...]:
    """How fast the argument of each such function changes with x or t. A stair counts as 2 pi."""
    nudge = 1e-6 * np.ptp(samples)

    def along(argument: Expression, values: Floats) -> Floats:
        at = {"v": point.thermal_speed, "x": 0.0, "t": 0.0} | {variable: values}
        return evaluate(argument, at) + np.zeros_like(values)

    rates = []
    for part in parts(point.total_force.expression):
        if isinstance(part, Operation) and part.name in functions:
            argument = Operation("/", part.arguments) if part.name == "mod" else part.arguments[0]
            if part.name in _STAIRS:
                argument = Operation("*", (2 * math.pi, argument))
            here, there = (along(argument, samples + step) for step in (0, nudge))
            # A Gaussian's exponent is steepest where nothing is left of it.
            fading = np.sqrt(1 + np.abs(here)) if part.name == "exp" else 1
            with np.errstate(all="ignore"):
                rates.append(float(_finite(np.abs(there - here) / nudge / fading).max()))
    # To few digits, so that rounding in the differences cannot move the default step.
    return tuple(float(f"{rate:.4g}") for rate in rates if rate)


def _finite(values: Floats) -> Floats:
    return np.where(np.abs(values) < 1e100, values, 0.0)


HEATING = 1e-3  # of kT
SWING = 0.15  # radians in a step, of an oscillation at any one place
MOST_HALVINGS = 12
MOST_TIMES = 24  # within pulses


class SharpFeature(NamedTuple):
    place: float
    step: float  # that follows it, or 0 if no affordable one does
    halvings: int  # that gave it


def sharp_feature(landscape: Landscape, step: float, speed: float) -> SharpFeature | None:
    """The one that needs this step shortened most, for a body of this speed."""
    force = landscape.point.total_force
    is_smooth = all(each.is_wave or not each.variables & {"x", "t"} for each in force.features)
    if is_smooth or "x" not in force.variables:
        return None
    places, times, found = _places(landscape), _times(landscape), None
    for halvings in range(MOST_HALVINGS + 1):
        trial = step / 2**halvings
        place = _worst_place(landscape, places, times, trial, speed * trial)
        if place is None:
            return found
        found = SharpFeature(place, trial / 2 if halvings < MOST_HALVINGS else 0.0, halvings + 1)
    return found


def _places(landscape: Landscape) -> Floats:
    mesh, (left, right) = landscape.mesh("x"), landscape.walls
    is_near = (landscape.places[0] <= mesh.nodes) & (mesh.nodes <= landscape.places[-1])
    places = np.union1d(landscape.places, mesh.nodes[is_near | mesh.is_detail])
    return places[(-left <= places) & (places <= right)]


def _times(landscape: Landscape) -> Floats:
    mesh = landscape.mesh("t")
    times = mesh.nodes[mesh.is_detail & (mesh.nodes >= 0)]
    return np.append(landscape.times, times[:: len(times) // MOST_TIMES + 1])


def _worst_place(
    landscape: Landscape, places: Floats, times: Floats, step: float, flight: float
) -> float | None:
    """None if the step follows the force everywhere."""
    point = landscape.point
    behind, here, ahead = (
        np.clip(
            point.total_force(
                [-point.thermal_speed, point.thermal_speed],
                (places + shift)[:, None, None],
                times[:, None],
            ),
            -1e100,
            1e100,
        ).reshape(len(places), -1)
        for shift in (-flight, 0, flight)
    )
    errors = (
        np.nan_to_num(np.abs(ahead - 2 * here + behind)).max(axis=1) * flight / point.hottest_kT
    )
    if _heating(landscape, places, errors, flight) > HEATING:
        return float(places[errors > errors.max() / 2][0])
    # The lesser slope of the two sides, so that a jump does not count as a spring.
    slopes = np.nan_to_num(np.minimum(np.abs(ahead - here), np.abs(here - behind))).max(axis=1)
    swing = step * math.sqrt(slopes.max() / flight / point.body.generalised_mass)
    return float(places[slopes.argmax()]) if swing > SWING else None


def _heating(landscape: Landscape, places: Floats, errors: Floats, flight: float) -> float:
    """The relative rise in the body's temperature, were it spread evenly between the walls."""
    firsts = np.unique(places // (2 * flight), return_index=True)[1]
    each_feature = np.maximum.reduceat(errors, firsts) ** 2
    room = np.minimum(landscape.walls, landscape.mesh("x").reach).sum()
    passages = landscape.unit("x") / room  # of each, while the body's velocity relaxes
    return float(max(passages * each_feature.sum(), each_feature.max()) / 15)

"""A survey of a force over the places and times that the body is likely to see.

`landscape_of` finds the force's walls, waves and jumps. The default step and burn-in, the theory
and the warnings are taken from that *landscape*.

`sharp_feature` then finds how short a step among disks must be to follow its walls, barriers and
kinks in x. The body feels the force only at the ends of its flights, which are h apart. So each
passage of a place gets the energy wrong by a random D h / sqrt(12), where D = F(x + h) - 2 F(x) +
F(x - h). That heats the body, against the gas that cools it.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from gpusim.formula.expression import Expression, Operation, evaluate, parts
from gpusim.formula.features import Feature, FeatureMesh, Floats, Kind, mesh_along

if TYPE_CHECKING:
    from gpusim.model.point import Point

PLACES, TIMES = 48, 12  # at which the landscape samples the force
WALL_HEIGHT = 10  # kT: how far up a wall the body is followed
IMPASSABLE = 40  # kT: a barrier this high is a wall, whatever lies beyond it
LEAST_PULL = 3  # kT: a force that falls off faster than this over x leaves <x^2> infinite
FREE_REACH = 10  # how far the survey goes without walls, in the units of `_unit`
MOST_JUMPS = 16  # in v; those nearest 0 are kept
# The narrowest detail in v that the survey resolves, in thermal speeds or a hit's changes in v.
FINEST_SPEED = 1 / 32
HUGE = 1e100  # a force beyond it counts as not finite
_WAVES, _SLOPES, _STAIRS = ("sin", "cos", "tan"), ("tanh", "exp"), ("floor", "mod")
_OUTWARD = np.append(0, np.geomspace(1e-5, 1e7, 160))  # where walls are sought, in units of x
_FARTHEST = 20  # of these places, in all of which a wall pushes back

# What a step among disks must keep to:
HEATING = 1e-3  # of kT
SQUARE_ERROR_PER_HEATING = 15  # a rough factor, which includes the 12 of D h / sqrt(12)
SWING = 0.15  # radians in a step, of an oscillation at any one place
MOST_HALVINGS = 12  # of the step, to get there
MOST_PULSE_TIMES = 24  # times within pulses, at which that is checked too


@dataclass(frozen=True, eq=False)
class Landscape:
    """Where and when to sample one grid point's force, and what the samples show.

    A force that is not finite counts as 0.
    """

    point: Point
    places: Floats  # evenly spaced between the walls, or over the longest wave [length]
    times: Floats  # spread over the longest period [time]
    walls: tuple[float, float]  # how far the body gets towards -x and +x; may be infinite
    frequency: float  # of the formula's fastest wave [1/time]
    wavenumber: float  # of its shortest wave [1/length]
    inverse_lengths: tuple[float, ...]  # of its waves, slopes and stairs along x

    @property
    def is_confined(self) -> bool:
        """Whether there is a wall on both sides."""
        return math.isfinite(max(self.walls))

    def unit(self, variable: str) -> float:
        """The typical size of "v", "x" or "t"."""
        return _unit(self.point, variable)

    def mesh(self, variable: str) -> FeatureMesh:
        """Values of "v", "x" or "t" that resolve the force's features."""
        return mesh_along(variable, self.unit(variable), self.point.total_force.features)

    def forces(self, velocity: Floats) -> Floats:
        """The force over (place, time, velocity)."""
        x, t = self.places[:, None, None], self.times[:, None]
        return _finite(self.point.total_force(velocity, x, t))

    @property
    def at_rest(self) -> Floats:
        """The force's limits as v goes to 0, over (side of v = 0, place, time)."""
        return _finite(self.point.total_force.at_rest(self.places[:, None], self.times))

    @cached_property
    def jumps(self) -> tuple[float, ...]:
        """The velocities at which the force may jump, and so may hold the body."""
        force = self.point.total_force
        below, above = self.at_rest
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
        """The potential at the places, at the time when it is highest [kT].

        Without walls, the tilt that the mean force gives it is left out.
        """
        force = self.at_rest.mean(axis=0)
        if not self.is_confined:
            force = force - force.mean(axis=0)
        energies = _potential(self.places, force) / self.point.hottest_kT
        energies -= energies.min(axis=0)
        return energies[:, energies.max(axis=0).argmax()]


class SharpFeature(NamedTuple):
    """A wall, barrier or kink that needs a shorter step."""

    place: float  # its x [length]
    step: float  # that follows it, or 0 if no affordable one does [time]
    halvings: int  # that gave that step


@lru_cache(maxsize=4096)
def landscape_of(point: Point) -> Landscape:
    """Survey a grid point's force, with its load. A variable that it lacks is sampled only at 0."""
    variables = point.total_force.variables
    times = places = np.zeros(1)
    walls = math.inf, math.inf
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
    """How far from a jump in v the force is taken as its limit there [length/time]."""
    return 1e-12 * (abs(jump) + point.thermal_speed)


def _unit(point: Point, variable: str) -> float:
    """The body's thermal speed, its relaxation time, or the distance that the two make."""
    relaxation = point.joint_mass / point.gamma
    units = {"v": point.thermal_speed, "t": relaxation, "x": point.thermal_speed * relaxation}
    return units[variable]


def _wall(point: Point, side: int, times: Floats) -> float:
    """How far the body gets towards side * x before the force turns it back, or inf [length]."""
    unit, features = _unit(point, "x"), point.total_force.features
    wall, outward = math.inf, side * unit * _OUTWARD
    force, climb = _climb(point, outward, times)
    if (force[-_FARTHEST:] * outward[-_FARTHEST:] < -LEAST_PULL * point.hottest_kT).all():
        last_reached = np.flatnonzero(climb < WALL_HEIGHT)[-1]
        wall = abs(outward[min(last_reached + 1, len(outward) - 1)])
    # Beyond a pole, such as a Lennard-Jones wall's, the force may point anywhere.
    if any(each.is_singular and "x" in each.variables for each in features):
        mesh = mesh_along("x", unit, features)
        distances = np.sort(side * mesh.nodes)
        distances = distances[(distances >= 0) & (distances <= min(wall, mesh.reach))]
        climb = _climb(point, side * distances, times)[1]
        if (climb > IMPASSABLE).any():
            before_barrier = climb[: np.argmax(climb > IMPASSABLE)]
            wall = distances[np.flatnonzero(before_barrier < WALL_HEIGHT)[-1] + 1]
    return float(wall)


def _climb(point: Point, outward: Floats, times: Floats) -> tuple[Floats, Floats]:
    """The mean force at these places, and the energy above the lowest before each [kT]."""
    forces = point.total_force.at_rest(outward[:, None], times)
    force = np.clip(np.nan_to_num(forces), -HUGE, HUGE).mean(axis=(0, 2))
    energy = _potential(outward, force[:, None])[:, 0] / point.hottest_kT
    return force, energy - np.minimum.accumulate(energy)


def _potential(places: Floats, forces: Floats) -> Floats:
    """Minus the integral of forces over (place, time) from the first place, by trapezoids."""
    steps = -np.diff(places)[:, None] * (forces[1:] + forces[:-1]) / 2
    return np.cumsum(np.vstack([np.zeros_like(forces[:1]), steps]), axis=0)


def _rates(
    point: Point, functions: tuple[str, ...], variable: str, samples: Floats
) -> tuple[float, ...]:
    """How fast the argument of each such function in the force changes with x or t.

    Each is the greatest over the samples [1/length or 1/time]. A stair counts as 2 pi.
    """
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
    return np.where(np.abs(values) < HUGE, values, 0.0)


def sharp_feature(landscape: Landscape, step: float, speed: float) -> SharpFeature | None:
    """The feature that needs this step [time] shortened most, or None if the step will do.

    `speed` is the body's [length/time].
    """
    force = landscape.point.total_force
    is_smooth = all(each.is_wave or not each.variables & {"x", "t"} for each in force.features)
    if is_smooth or "x" not in force.variables:
        return None
    places, times = _places_to_check(landscape), _times_to_check(landscape)
    found = None
    for halvings in range(MOST_HALVINGS + 1):
        trial = step / 2**halvings
        place = _worst_place(landscape, places, times, trial, speed * trial)
        if place is None:
            return found
        found = SharpFeature(place, trial / 2 if halvings < MOST_HALVINGS else 0.0, halvings + 1)
    return found


def _places_to_check(landscape: Landscape) -> Floats:
    """The landscape's places, and those that resolve its features between the walls."""
    mesh, (left, right) = landscape.mesh("x"), landscape.walls
    is_near = (landscape.places[0] <= mesh.nodes) & (mesh.nodes <= landscape.places[-1])
    places = np.union1d(landscape.places, mesh.nodes[is_near | mesh.is_detail])
    return places[(-left <= places) & (places <= right)]


def _times_to_check(landscape: Landscape) -> Floats:
    """The landscape's times, and some within its pulses."""
    mesh = landscape.mesh("t")
    times = mesh.nodes[mesh.is_detail & (mesh.nodes >= 0)]
    return np.append(landscape.times, times[:: len(times) // MOST_PULSE_TIMES + 1])


def _worst_place(
    landscape: Landscape, places: Floats, times: Floats, step: float, flight: float
) -> float | None:
    """Where a step [time] with this flight [length] follows the force worst. None if all is well.

    It fails if it heats the body, or if the body swings too far in it.
    """
    point = landscape.point

    def forces_at(x: Floats) -> Floats:
        """Over (place, time and direction of motion)."""
        velocities = [-point.thermal_speed, point.thermal_speed]
        forces = point.total_force(velocities, x[:, None, None], times[:, None])
        return np.clip(forces, -HUGE, HUGE).reshape(len(x), -1)

    behind, here, ahead = (forces_at(places + shift) for shift in (-flight, 0, flight))
    second_difference = np.nan_to_num(np.abs(ahead - 2 * here + behind)).max(axis=1)
    errors = second_difference * flight / point.hottest_kT
    if _heating(landscape, places, errors, flight) > HEATING:
        return float(places[errors > errors.max() / 2][0])
    # The lesser slope of the two sides, so that a jump does not count as a spring.
    slopes = np.nan_to_num(np.minimum(np.abs(ahead - here), np.abs(here - behind))).max(axis=1)
    swing = step * math.sqrt(slopes.max() / flight / point.body.generalised_mass)
    return float(places[slopes.argmax()]) if swing > SWING else None


def _heating(landscape: Landscape, places: Floats, errors: Floats, flight: float) -> float:
    """The relative rise in the body's temperature, were it spread evenly between the walls.

    `errors` are D h / kT at the places. Each stretch of two flights counts once, at its worst.
    """
    stretch_starts = np.unique(places // (2 * flight), return_index=True)[1]
    squares = np.maximum.reduceat(errors, stretch_starts) ** 2
    room = np.minimum(landscape.walls, landscape.mesh("x").reach).sum()
    passages = landscape.unit("x") / room  # of each stretch, while the body's velocity relaxes
    return float(max(passages * squares.sum(), squares.max()) / SQUARE_ERROR_PER_HEATING)

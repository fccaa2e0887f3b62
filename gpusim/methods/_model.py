"""The sentences of the methods paragraph on the body, its gas and its drive.

Each function takes several grid points, and gives every value that a key has among them. Points
that need different wording are first put in groups, and each group gets a clause.
"""

import math
from collections.abc import Iterator
from operator import attrgetter

from gpusim.formula.parser import words_in
from gpusim.methods._phrases import alternatives, grouped, listed, number, numbers, sentence, where
from gpusim.model import PHYSICAL_KEYS, Point


def sentences(points: list[Point]) -> Iterator[str]:
    """The sentences on the model, for these grid points."""
    yield (
        "We simulated a rigid body in a two-dimensional gas, in a model based on that of Lee, "
        "Park, Noh and Park (arXiv:2104.09849)."
    )
    yield alternatives(map(_motion, grouped(points, attrgetter("motion")).values()))
    yield from where(
        (point.has_two_reservoirs for point in points),
        "the body had two rigidly joined outlines, each in a reservoir of its own, and the two "
        "gases did not meet",
    )
    if with_two := [point for point in points if point.has_two_reservoirs]:
        firsts = [point.per_reservoir[0] for point in points]
        seconds = [point.per_reservoir[1] for point in with_two]
        yield from _reservoir(firsts, "the first outline", "the first reservoir")
        yield from _reservoir(seconds, "the second outline", "the second reservoir")
        yield from _second_centre(points)
    else:
        yield from _reservoir(points, "its outline", "the reservoir")
    yield from where(
        map(_has_hard_disks, points), "a disk hit the body when its centre reached the outline"
    )
    if points[0].zero_momentum:
        yield from _zero_momentum(points)
    if not points[0].body.is_held:
        drives = grouped(points, lambda point: (point.kind, point.motion))
        yield alternatives(_drive(each) for each in drives.values())
    for name, key in PHYSICAL_KEYS.items():
        if key.methods and any(point.uses(name) for point in points):
            yield sentence(key.methods.format(_values(points, name)))


def _values(points: list[Point], name: str) -> str:
    """The values that an attribute, such as "body.mass", has at these points, in words."""
    return numbers(map(attrgetter(name), points))


def _has_hard_disks(point: Point) -> bool:
    return point.reservoir.has_disks and any(own.radius for own in point.per_reservoir)


def _zero_momentum(points: list[Point]) -> Iterator[str]:
    """The sentences on a start with no momentum."""
    yield from where(
        (point.reservoir.has_disks for point in points), "each gas started with no total momentum"
    )
    if not points[0].body.is_held and points[0].start_velocity is None:
        yield "The body started at rest."


def _second_centre(points: list[Point]) -> Iterator[str]:
    """The sentences on the place about which a second reservoir's outline turns."""
    places = [_second_axle(point) for point in points]
    for place in filter(None, dict.fromkeys(places)):
        yield from where(
            (each == place for each in places), f"the second outline turned about {place}"
        )


def _second_axle(point: Point) -> str | None:
    """The place about which the second outline turns, in words, or None if none turns."""
    if not (point.body.turns and point.has_two_reservoirs):
        return None
    centre = point.per_reservoir[1].centre
    return "its own centroid" if centre is None else f"its point {_place(centre)}"


def _motion(points: list[Point]) -> str:
    """The clause on how the body moved, for points with the same `motion`."""
    body, mass = points[0].body, f"mass M = {_values(points, 'mass')}"
    held = _values(points, "held_velocity") if body.is_held else ""
    if held and not body.turns:
        return f"the body was made to slide along x, with no recoil, at the velocity {held}"
    if not body.turns:
        return f"the body, of {mass}, slid along x without turning"
    if body.centre is not None:
        centre = f"the point {_place(body.centre)}"
    elif points[0].has_two_reservoirs:
        centre = "the centroid of its first outline"
    else:
        centre = "the centroid of its outline"
    if held:
        return (
            f"the body was made to turn on a fixed axle through {centre}, with no recoil, at the "
            f"angular velocity {held}"
        )
    inertia = f"moment of inertia I = {_values(points, 'body.moment_of_inertia')}"
    if not body.moves_in_x:
        return f"the body, of {inertia}, turned on a fixed axle through {centre}"
    return (
        f"the body, of {mass} and {inertia}, moved and turned freely, with its centre of mass at "
        f"{centre}, and its velocity was measured along its own x axis"
    )


def _reservoir(points: list[Point], outline: str, reservoir: str) -> Iterator[str]:
    """The sentences on one reservoir and its outline. The last two arguments name them."""
    shapes = listed(map(_shape, grouped(points, attrgetter("vertices")).values()), "or")
    is_elastic = all(point.has_elastic_hits for point in points)
    hits = "were elastic" if is_elastic else f"had the restitution {_values(points, 'restitution')}"
    yield sentence(f"{outline} was {shapes}, and hits on it {hits}")
    gases = grouped(points, attrgetter("reservoir.title", "reservoir.is_isolated"))
    yield alternatives(f"{reservoir} {_gas(each)}" for each in gases.values())


def _shape(points: list[Point]) -> str:
    """The outline in words, for points with the same `vertices`."""
    if vertices := points[0].vertices:
        polygon = "polygon" if points[0].polygon.is_convex else "concave polygon"
        name = "rod with the ends" if len(vertices) == 2 else f"{polygon} with the vertices"
        return f"the {name} {listed(map(_place, vertices))}"
    if all(len(point.polygon.vertices) == 2 for point in points):
        return f"a rod of length {_values(points, 'width')} along y"
    angles = numbers((math.degrees(2 * point.theta) for point in points), "°")
    return (
        f"an isosceles triangle of base {_values(points, 'width')} and apex angle {angles}, "
        "with its apex towards -x"
    )


def _place(place: tuple[float, float]) -> str:
    return f"({number(place[0])}, {number(place[1])})"


def _gas(points: list[Point]) -> str:
    """The words after "the reservoir", for points with the same kind of gas."""
    gas, kT = points[0].reservoir, f"kT = {_values(points, 'kT')}"
    mass, density = f"mass m = {_values(points, 'disk_mass')}", _values(points, "density")
    if not gas.has_disks:
        return (
            f"was an ideal gas of number density {density} at {kT}, in which every hit came from "
            f"a fresh Maxwellian particle of {mass}"
        )
    particles = f"point particles of {mass}, which did not collide with each other,"
    if gas.radius:
        particles = f"hard disks of {mass} and radius {_values(points, 'radius')}"
        if any(point.reservoir.is_granular for point in points):
            restitution = _values(points, "disk_restitution")
            particles += f", which collided with the restitution {restitution},"
    text = (
        f"held {_values(points, 'disks')} {particles} in a periodic square of side "
        f"{_values(points, 'box')} (number density {density}), "
    )
    if gas.is_isolated:
        return text + f"started at {kT} and with no thermostat"
    text += f"under a Langevin thermostat of friction {_values(points, 'gamma_th')} at {kT}"
    if gas.swim_speed:
        text += (
            f" that relaxed each one's velocity towards the swimming speed "
            f"{_values(points, 'swim_speed')} along its heading, which had the rotational "
            f"diffusion coefficient {_values(points, 'turn_rate')} and the tumbling rate "
            f"{_values(points, 'tumble_rate')}"
        )
    return text


def _drive(points: list[Point]) -> str:
    """The clause on the drive and the load, for points with the same `kind` and `motion`."""
    body = points[0].body
    force = "force" if body.moves_in_x else "torque"
    parts = [_formula(points, force)] if any(point.drive.is_on for point in points) else []
    if any(point.load for point in points):
        along = " along the box's x axis" if body.moves_in_y else ""
        parts.append(f"a constant load {force} of {_values(points, 'load')}{along}")
    if not parts:
        return f"no {force} acted on the body between hits"
    return f"between hits the {body.title} felt {', and '.join(parts)}"


def _formula(points: list[Point], force: str) -> str:
    """The drive's formula, with the meanings and values of its names. `force` may be "torque"."""
    body, drive = points[0].body, points[0].drive
    formula = drive.formula or drive.kind.force
    title = "" if drive.kind.name in ("formula", "constant") else f"{drive.kind.title} "
    values = {name: numbers(p.drive.values[name] for p in points) for name in drive.values}
    meanings = {
        "x": "its position" if body.moves_in_x else "its angle",
        "v": "its velocity" if body.moves_in_x else "its angular velocity",
        "t": "the time since equilibration",
        "phi": "an angle with the diffusion coefficient d_phi",
        "v0": "its thermal speed",
        "gamma": "its friction in an ideal gas",
    }
    if body.moves_in_y:
        meanings["v"] = "its speed"
    others = [name for name in words_in(formula) if name not in values]
    values |= {name: _values(points, name) for name in others if name in drive.surroundings}
    text = f"the {title}{force} F = {formula}"
    if body.moves_in_y:
        text += " along its velocity"
    if defined := [f"{name} is {meanings[name]}" for name in others if name in meanings]:
        text += f", where {listed(defined)}"
    if values:
        text += f", with {listed(f'{name} = {value}' for name, value in values.items())}"
    return text

"""The refusal of any grid point that could not be simulated, before any work starts.

A grid may have 100,000 points. But sizes, speeds and numbers of steps peak at the ends of each
axis, so `check_grid` tries only the grid's corners wherever those stand for all of it.
"""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from gpusim.errors import InputError
from gpusim.fields import FIELD_DIMS
from gpusim.formula.parser import words_in
from gpusim.measurements import SAMPLED
from gpusim.messages import format_limit
from gpusim.model import Point, Setup, capabilities, scales
from gpusim.model.lattice import MARGIN, lattice_sites
from gpusim.scan import _limits, _tolerances
from gpusim.scan._followers import FollowerValues, values_over_axes, with_followers_evaluated
from gpusim.scan._grid import GAS_KEYS, Axes, axes_of, point_of, setup_of
from gpusim.scan._text import shown

_GEOMETRY_KEYS = GAS_KEYS | {"radius", "width", "theta", "vertices", "motion"}
_GEOMETRY_KEYS |= {f"{name}_2" for name in _GEOMETRY_KEYS}
# Margins of safety in `_surely_fits`. They multiply the box's sites, and the body's.
_USABLE_SITES, _COVERED_SITES = 0.9, 1.3


def check_grid(values: dict[str, Any]) -> None:
    """Raise an `InputError` that names the first faulty grid point of a scan's values, if any."""
    axes = axes_of(values)
    count = math.prod(map(len, axes.values()))
    if count > _limits.GRID_POINTS:
        sizes = " x ".join(f"{len(axis):,} {name}" for name, axis in axes.items())
        raise InputError(
            f"The grid has {count:,} points ({sizes}), and the limit is "
            f"{_limits.GRID_POINTS:,}. Use fewer values, or split the scan."
        )
    scalars = values | {name: axis[0] for name, axis in axes.items()}
    followers = values_over_axes(values, axes)
    # The default burn-in can be longer inside the grid, by a factor that STEPS leaves room for.
    corners = _corners(axes, followers.values())
    geometric_keys = _GEOMETRY_KEYS.union(
        *(follower.axes for name, follower in followers.items() if name in _GEOMETRY_KEYS)
    )

    def geometric(some: Axes) -> Axes:
        """The axes that bear on whether the body and the disks fit in the box."""
        return {name: axis for name, axis in some.items() if name in geometric_keys}

    _check_each(_check_gas_keys, scalars, geometric(corners))
    _check_each(_in_each_reservoir(_check_frontage), scalars, geometric(corners))
    if "disks" in axes.get("model", [values["model"]]):
        scalars["model"] = "disks"
        _check_each(_in_each_reservoir(_check_geometry), scalars, geometric(corners))
        # Whether a lattice fits is not monotonic, so a crowded grid is checked throughout.
        points = (point_of(scalars | at) for at in _product(geometric(corners)))
        if not all(_surely_fits(each) for point in points for each in point.per_reservoir):
            _check_each(_in_each_reservoir(_check_geometry), scalars, geometric(axes))
    _check_each(_in_each_reservoir(_check_gas_and_masses), scalars, corners)
    _check_each(_check_motion, scalars, corners)


def _corners(axes: Axes, followers: Iterable[FollowerValues]) -> Axes:
    """The extremes of each axis, and its values at which a follower has its own extremes."""
    corners = {name: _extremes(name, axis) for name, axis in axes.items()}
    for own_axes, numbers in followers:
        for extreme in (numbers.argmin(), numbers.argmax()):
            for name, at in zip(own_axes, np.unravel_index(extreme, numbers.shape), strict=True):
                corners[name] = tuple(sorted({*corners[name], axes[name][at]}))
    return corners


def _extremes(name: str, axis: tuple[Any, ...]) -> tuple[Any, ...]:
    """The values of an axis at which a check may fail first. For names, that is all of them."""
    if isinstance(axis[0], str):
        return axis
    # Points and the rod have no fine detail to resolve, but their neighbours do.
    featureless = {"radius": 0.0, "theta": math.pi / 2}.get(name.removesuffix("_2"))
    others = [value for value in axis if value != featureless] or axis
    return tuple(sorted({min(axis), min(others), max(others), max(axis)}))


def _product(axes: Axes) -> Iterator[dict[str, Any]]:
    """Each way to choose one value on every axis."""
    for combination in itertools.product(*axes.values()):
        yield dict(zip(axes, combination, strict=True))


def _check_each(
    check: Callable[[dict[str, Any]], None], scalars: dict[str, Any], axes: Axes
) -> None:
    """Check each point of these axes, with `scalars` for other keys, and say where one fails."""
    for chosen in _product(axes):
        try:
            check(with_followers_evaluated(scalars | chosen))
        except InputError as error:
            if not chosen:
                raise
            place = ", ".join(f"{name} = {shown(value)}" for name, value in chosen.items())
            raise InputError(f"At {place}: {error}") from None


def _in_each_reservoir(check: Callable[[Point], None]) -> Callable[[dict[str, Any]], None]:
    """From a check of a point with one reservoir, a check of a grid point's values in each."""

    def check_both(values: dict[str, Any]) -> None:
        # Without the key that needs the friction, which only a sound gas and outline have.
        keys = {name: value for name, value in values.items() if name != "scaled_gamma_hat"}
        first, *others = point_of(keys).per_reservoir
        check(first)
        for second in others:
            try:
                check(second)
            except InputError as error:
                raise InputError(
                    f"In the second reservoir, whose keys end in _2: {error}"
                ) from None

    return check_both


def _check_gas_keys(values: dict[str, Any]) -> None:
    """Refuse disks, box and density that disagree by over half a disk."""
    if not values.keys() >= GAS_KEYS:
        return
    if abs(values["density"] * values["box"] ** 2 - values["disks"]) > 0.5:
        raise InputError(
            f"disks = {values['disks']} in box = {shown(values['box'])} is a density of "
            f"{values['disks'] / values['box'] ** 2:.6g}, not {shown(values['density'])}. Any two "
            "of disks, box and density fix the third: remove one (on the command line, "
            "--set KEY=none)."
        )


def _check_frontage(point: Point) -> None:
    """Refuse a body that lies along its track, and so would meet no gas."""
    if not point.vertices:
        return
    along_x, along_y = np.ptp(point.polygon.corners, axis=0)
    least = max(math.hypot(along_x, along_y) / _limits.BOX_OVER_DETAIL, 1 / _limits.MAGNITUDE)
    if point.body.moves_in_x and along_y <= least:
        raise InputError(
            "vertices has no extent in y, so the body would feel no friction along x. "
            "A rod across the motion is [[0, -2], [0, 2]]."
        )


def _check_geometry(point: Point) -> None:
    """Refuse a number of disks, or sizes, that the box cannot hold or resolve."""
    if not 1 <= point.disks <= _limits.DISKS:
        raise InputError(
            f"density and box give {point.disks:,} disks, and there must be 1 to "
            f"{_limits.DISKS:,}. Change density or box."
        )
    _check_sizes(point)
    _check_packing(point)


def _check_sizes(point: Point) -> None:
    """Refuse a body or a disk that is too large for the box, or too small for its grid."""
    along_x, along_y = (2 * half for half in point.body.half_extent)
    length_keys = "vertices" if point.vertices else "width and theta"
    width_keys = "vertices" if point.vertices else "width"
    # Each has its description, the keys that set it, its size, and the room that it needs.
    objects = [
        ("The body's extent in y", width_keys, along_y, along_y),
        ("The body's extent in x", length_keys, along_x, along_x),
    ]
    if point.body.turns:
        turning_keys = f"{length_keys} or centre" if point.centre else length_keys
        objects = [("The diameter of the body's turning circle", turning_keys, along_x, along_x)]
    objects.append(("A disk's radius", "radius", point.radius, 4 * point.radius))
    for subject, keys, size, room in objects:
        if _limits.exceeds(room, _limits.WIDEST_OBJECT * point.box):
            raise InputError(
                f"{subject}, {size:.6g}, is too large for box = {point.box:.6g}. Change {keys}, "
                f"or make box more than {room / _limits.WIDEST_OBJECT:.6g}."
            )
        if size and _limits.exceeds(point.box / size, _limits.BOX_OVER_DETAIL):
            raise InputError(
                f"{subject}, {size:.6g}, is under a millionth of box = {point.box:.6g}, too fine "
                f"for the disks' positions. Change {keys}, or make box smaller."
            )


def _check_packing(point: Point) -> None:
    """Refuse more disks than can be placed at the start."""
    if _limits.exceeds(point.packing_fraction, _limits.PACKING_FRACTION):
        reason = f"above the limit of {_limits.PACKING_FRACTION}"
    elif not _surely_fits(point) and lattice_sites(point) is None:
        reason = "more than a starting lattice reaches in so small a box"
    else:
        return
    raise InputError(
        f"{point.disks:,} disks of radius {point.radius:.6g} do not fit in box = {point.box:.6g}: "
        f"the packing fraction would be {point.packing_fraction:.7g}, {reason}. "
        "Lower disks, density or radius, or enlarge box."
    )


def _surely_fits(point: Point) -> bool:
    """Whether even a square lattice has sites to spare. Building the real lattice is costly."""
    if point.radius == 0:
        return True
    spacing = 2 * point.radius * (1 + MARGIN)
    sites = (point.box / spacing - 1) ** 2
    covered = math.prod(2 * half / spacing + 2 for half in point.polygon.half_extent)
    return point.disks <= _USABLE_SITES * (sites - _COVERED_SITES * covered)


def _check_gas_and_masses(point: Point) -> None:
    """Refuse a gas that cannot move, and a ratio of masses that float32 cannot hold."""
    if point.reservoir.effective_kT < 1 / _limits.MAGNITUDE:
        raise InputError(
            f"kT must be a positive number, from 1e-36 to 1e36, not {shown(point.kT)}. Only a gas "
            "with a swim_speed may have kT = 0."
        )
    if point.swim_speed and not point.gamma_th:
        raise InputError(
            "A swimmer is pushed through the thermostat, so swim_speed needs a gamma_th above 0."
        )
    if point.body.is_held:
        return
    ratio = point.mass / point.disk_mass
    if _limits.exceeds(max(ratio, 1 / ratio), _limits.MASS_RATIO):
        raise InputError(
            f"mass / disk_mass is {ratio:.3g}, outside the 1e-24 to 1e24 that single precision can "
            "work with. Give both in the same units: a key that is left out has the paper's value."
        )
    ratio = point.body.moment_of_inertia / (point.disk_mass * point.polygon.reach**2)
    if point.body.turns and _limits.exceeds(max(ratio, 1 / ratio), _limits.MASS_RATIO):
        raise InputError(
            f"inertia is {ratio:.3g} times a disk's at the body's tip, outside the 1e-24 to 1e24 "
            "that single precision can work with. Give it as a mass times a length squared."
        )


def _check_motion(values: dict[str, Any]) -> None:
    """Refuse keys that have no meaning together, a step that is too long, and too many steps."""
    point = point_of(values)
    if point.body.is_held:
        _check_held_body(point)
    if not point.reservoir.has_disks:
        capabilities.IDEAL_RESERVOIR.require(point)
    if point.body.moves_in_y:
        _check_free_body(point)
    safe = scales.largest_safe_step(point)
    if point.reservoir.has_disks and values.get("dt", 0) > safe:
        raise InputError(
            f"dt = {shown(values['dt'])} lets a fast disk cross half the box in one step. "
            f"Use at most {format_limit(safe, 3)}, or remove dt to get an accurate step."
        )
    setup = setup_of(values)
    _check_fields(setup)
    sampled = [name for name, entry in SAMPLED.items() if entry.applies_to(setup)]
    _refuse_constants(point, sampled, "This scan samples an array")
    steps = setup.step_of_sample(round(values["duration"] / values["sample_interval"]))
    if steps > _limits.STEPS:
        raise InputError(
            f"burn_in = {setup.burn_in:.3g} and duration = {values['duration']:.3g} at dt = "
            f"{setup.dt:.3g} take {steps:.3g} steps, and the limit is {_limits.STEPS:.3g}. "
            "Shorten them, or look for an extreme mass, density, gamma_th or drive: a key that is "
            "left out has the paper's value, whatever your units."
        )


def _check_fields(setup: Setup) -> None:
    """Refuse maps of the gas that are wider than the box."""
    point, widest = setup.point, scales.widest_field(setup.point)
    if not setup.field_bins:
        return
    if point.reservoir.has_disks and setup.field_side > widest * (1 + _tolerances.SAME_VALUE):
        reason = (
            "so that it stays within the box as the body turns" if point.body.turns else "the box"
        )
        raise InputError(f"field_size must be at most {format_limit(widest, 4)}, {reason}.")
    _refuse_constants(point, FIELD_DIMS, "With field_bins the store has a dimension")


def _check_held_body(point: Point) -> None:
    """Refuse whatever would contradict a held velocity."""
    if point.body.moves_in_y:
        raise InputError(
            'held_velocity fixes one velocity, but with motion = "free" the body has three. Set '
            'motion to "slide" or "turn".'
        )
    if point.kind != Point.kind or point.gamma_hat or point.load:
        raise InputError(
            "held_velocity fixes the body's motion, so a drive or a load could do nothing. Remove "
            "the keys of [drive], or held_velocity (on the command line, --set KEY=none)."
        )
    if point.start_velocity is not None:
        raise InputError("A held body starts at held_velocity. Remove start_velocity.")
    fastest = _limits.HELD_SPEED * point.gas_velocity
    if abs(point.held_velocity or 0.0) > fastest:
        raise InputError(
            f"held_velocity must lie within {format_limit(fastest, 3)} of 0, at which the body "
            f"is {_limits.HELD_SPEED:,} times as fast as a disk. Check its units, and those of kT."
        )


def _check_free_body(point: Point) -> None:
    """Refuse a drive that has no meaning for a body that moves freely in the plane."""
    rule = 'With motion = "free" the drive is a force F(|v|) along the velocity'
    if point.kind == "constant":
        raise InputError(
            f'{rule}, and kind = "constant" names no direction. Use load for a force along x, or '
            'kind = "schienbein-gruler" for a constant thrust.'
        )
    if point.kind == "active-brownian":
        raise InputError(
            f'{rule}, and kind = "active-brownian" has an angle of its own. Choose a drive of v '
            'alone, such as "rayleigh-helmholtz".'
        )
    if variables := {"x", "t"} & set(words_in(point.formula or "")):
        name = min(variables)
        raise InputError(
            f"{rule}, so its formula cannot use {name}. Write a formula of the speed v alone, or "
            'set motion to "slide" or "turn".'
        )


def _refuse_constants(point: Point, names: Iterable[str], reason: str) -> None:
    """Refuse a formula's constant that has one of these names, which the store needs."""
    if taken := {*names} & {constant.lower() for constant, _ in point.constants}:
        raise InputError(
            f'{reason} "{min(taken)}", and so cannot hold a constant of that name. Rename the '
            "constant."
        )

"""The one scan whose grid holds all the points of a merge's inputs.

`unite` groups the inputs' points by their physics, and pools each group. Each key that differs
between the groups then becomes an axis. That leaves choices: a gas can be given by any two of
disks, box and density, and a drive's strength by gamma_hat or scaled_gamma_hat. A key may follow
others, as in an input, or be an axis. Each choice makes another grid. They are tried from the best
on, until one has a place for every group.
"""

import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

from gpusim.analysis import Grid
from gpusim.errors import InputError
from gpusim.exchange._pooling import Contribution, PooledPoint, field_keys, pool
from gpusim.exchange._same_physics import (
    InputPoint,
    Representatives,
    different_shapes,
    with_one_formula,
    with_one_kind_of_outline,
)
from gpusim.model import KEYS, Point, Setup
from gpusim.model.keys import Values
from gpusim.rounding import is_same_parameter, ratio_rounded_up
from gpusim.scan import GAS_KEYS, Scan, flat_keys, formulas_of, later_keys_of, nested

Groups = list[list[InputPoint]]  # each of points with the same physics

GAS_CHOICES = [
    frozenset(pair) for pair in (("disks", "density"), ("box", "density"), ("disks", "box"))
]
STRENGTH_CHOICES = ("gamma_hat", "scaled_gamma_hat")
SWITCHES = ("sleep", "variance_reduction")
SWITCH_ORDER = (False, True, "always")  # a merge has the last of these that any input has


@dataclass(frozen=True)
class MergedScan:
    """A merge's scan, and where each of its replicas comes from."""

    scan: Scan
    points: dict[tuple[int, ...], PooledPoint]  # by index; one that no input has is left out
    dropped: Counter[Grid]  # by input, how many replicas were copies of another input's

    def contributions_at(self, index: tuple[int, ...]) -> list[Contribution]:
        return self.points[index].contributions if index in self.points else []


def unite(grids: Sequence[Grid]) -> MergedScan:
    """Plan the merge of these inputs. Raises InputError if no one scan can hold them."""
    scans = {grid: flat_keys(grid.scan) for grid in grids}
    later_keys = frozenset(key for grid in grids for key in later_keys_of(grid.scan))
    inputs = [
        InputPoint(data, data.setup.point, scans[grid], later_keys)
        for grid in grids
        for data in grid.points()
    ]
    inputs = with_one_kind_of_outline(with_one_formula(inputs))
    same = Representatives()
    sets_dt = any("dt" in keys for keys in scans.values())

    def identity(point: Point, setup: Setup) -> Hashable:
        """Equal for points that are pooled. If a scan sets dt, the step tells them apart too."""
        step_matters = sets_dt and point.reservoir.has_disks
        return same.physics(point), setup.steps_per_sample if step_matters else None

    groups: dict[Hashable, list[InputPoint]] = defaultdict(list)
    for each in inputs:
        groups[identity(each.point, each.data.setup)].append(each)
    run_keys = {
        "sample_interval": _sample_interval(inputs),
        "duration": max(grid.time[-1] for grid in grids),
        "seed": grids[0].scan.seed,
        **{
            key: max((keys.get(key, True) for keys in scans.values()), key=SWITCH_ORDER.index)
            for key in SWITCHES
        },
        **field_keys(grids),
    }
    if any(each.data.setup.sample_energy for each in inputs):
        run_keys["sample_energy"] = True
    choices = _choices_of_keys(list(groups.values()), same)
    pooled = {physics: pool([each.data for each in group]) for physics, group in groups.items()}
    replicas = max(point.replicas for point in pooled.values())
    if not replicas:
        raise InputError("The stores hold no measurements to merge. Run them first.")

    first_refusal = ""
    for keys in choices:
        try:
            scan = Scan(**nested(keys), **run_keys, replicas=replicas)
        except InputError as error:
            first_refusal = first_refusal or f" The grid of all their values is refused. {error}"
            continue
        on_grid = {index: identity(setup.point, setup) for index, setup in scan.setups()}
        if pooled.keys() <= set(on_grid.values()):
            points = {at: pooled[physics] for at, physics in on_grid.items() if physics in pooled}
            dropped: Counter[Grid] = sum((point.dropped for point in pooled.values()), Counter())
            return MergedScan(scan, points, dropped)
    raise InputError(
        "The stores' points do not fit one grid. Merge them in groups, such as those of one scan "
        f"file.{first_refusal}"
    )


def _sample_interval(inputs: list[InputPoint]) -> float:
    """The `sample_interval` on which all the inputs must agree."""
    first, *others = (each.data.setup.sample_interval for each in inputs)
    for other in others:
        if not is_same_parameter(other, first):
            raise InputError(
                f"The stores differ in sample_interval, {first:.12g} and {other:.12g}, which "
                "cannot be an axis. Merge those that agree."
            )
    return first


def _choices_of_keys(groups: Groups, same: Representatives) -> list[dict[str, Any]]:
    """The physical keys of each scan that might hold these groups, with the best first.

    The best gives the gas as some input does, then has the smallest grid, and then keeps the most
    of the inputs' axes.
    """
    inputs = [each for group in groups for each in group]
    scans = list({each.data.grid: each.scan_keys for each in inputs}.values())
    given = {key for keys in scans for key in keys}
    scanned = {key for each in inputs for key in each.data.grid.dims}
    given_gases = [GAS_KEYS.intersection(keys) for keys in scans]
    gases = dict.fromkeys([*GAS_CHOICES, *given_gases])
    strengths = [key for key in STRENGTH_CHOICES if key in given] or ["gamma_hat"]

    outlines = _vertices(inputs, same)
    common = outlines | _centres(inputs, same) | _second_outline(inputs, same)
    common |= _values(_plain_keys(inputs, given, has_vertices=bool(outlines)), groups, same)

    ranked = []
    for gas, strength, formulas in itertools.product(gases, strengths, _formulas(inputs)):
        keys = common | _values([*gas, strength], groups, same)
        keys |= {key: text for key, text in formulas if key in keys}
        axes = {key: at for key, at in keys.items() if isinstance(at, list) and _can_be_axis(key)}
        grid_points = math.prod(map(len, axes.values()))
        lost_axes = len(scanned - axes.keys())
        ranked.append(((gas not in given_gases, grid_points, lost_axes), keys))
    return [keys for _, keys in sorted(ranked, key=lambda each: each[0])]


def _formulas(inputs: list[InputPoint]) -> list[tuple[tuple[str, str], ...]]:
    """The ways in which keys may follow others: as in one of the inputs, or else not at all."""
    scans = dict.fromkeys(each.data.grid.scan for each in inputs)
    return list(dict.fromkeys([*(tuple(formulas_of(scan).items()) for scan in scans), ()]))


def _plain_keys(inputs: list[InputPoint], given: set[str], *, has_vertices: bool) -> list[str]:
    """Those of the `given` keys that leave no choice, and are neither outlines nor places."""
    left_out = {*GAS_KEYS, *STRENGTH_CHOICES}
    if has_vertices:
        left_out |= {"width", "theta"}  # a triangle's
    physical = [key for each in inputs for key in each.parameters]
    keys = [key for key in dict.fromkeys([*physical, "dt"]) if key in given]
    if "density_2" in keys:
        left_out.add("disks_2")  # which follows from it
    return [key for key in keys if key not in left_out and _can_be_axis(key)]


def _can_be_axis(key: str) -> bool:
    """Whether a list under this key is an axis. That of an outline or a place holds coordinates."""
    return key not in KEYS or KEYS[key].values not in (Values.OUTLINE, Values.PLACE)


def _values(keys: list[str], groups: Groups, same: Representatives) -> dict[str, Any]:
    """Each key's one value or axis in the merged scan. One that no point has is left out."""
    found = {}
    for key in keys:
        spellings: dict[Hashable, list[Any]] = defaultdict(list)  # of each value on the axis
        is_scanned = False
        first_value = None  # serves if the key has no effect anywhere
        for group in groups:
            for each in group:
                value, has_effect = _value_and_effect(key, each, keys)
                if value is None:
                    continue
                if first_value is None:
                    first_value = value
                if each.scans(key):
                    is_scanned = True
                # An input's axis keeps its values. Otherwise a group needs only its first point's.
                if each.scans(key) or (has_effect and each is group[0]):
                    spellings[_representative(key, value, each, same)].append(value)
        values = [_shortest(equals) for equals in spellings.values()]
        if len(values) > 1 or is_scanned:
            found[key] = values if isinstance(values[0], str) else sorted(values)
        elif values:
            found[key] = values[0]
        elif first_value is not None:
            found[key] = first_value
    return found


def _value_and_effect(key: str, source: InputPoint, keys: list[str]) -> tuple[Any, bool]:
    """The value that gives this point in a scan with `keys`, and whether the key acts there."""
    point = source.point
    actual = source.parameters.get(key)  # None if the key has no effect
    if key == "dt":
        if point.reservoir.has_disks:
            return source.asked(key) or source.data.setup.dt, True
        return source.asked(key) or None, False
    if key == "scaled_gamma_hat":
        if point.formula or source.parameters["gamma_hat"] is None:
            return None, False
        asked = source.asked(key)
        return (point.gamma_hat / point.gamma if asked is None else asked), True
    if key in GAS_KEYS:
        # The ideal reservoir needs only a density. Without that key, disks and box give it.
        has_effect = actual is not None or "density" not in keys
        return _gas_value(key, source, keys), has_effect
    if key == "density_2":  # as asked for, since a whole number of disks makes it differ
        return source.asked(key) or actual, actual is not None
    if actual is None and key in KEYS and KEYS[key].table != "drive":
        return source.asked(key), False  # a drive's key that has no effect is dropped instead
    return actual, actual is not None


def _gas_value(key: str, source: InputPoint, keys: list[str]) -> Any:
    """The disks, box or density that gives this point in a scan with `keys`.

    A whole number of disks makes the real density differ from the one asked for. The value asked
    for gives the same gas again only beside the same other key.
    """
    asked, real = source.asked(key), getattr(source.point, key)
    has_same_keys = GAS_KEYS.intersection(source.scan_keys) == GAS_KEYS.intersection(keys)
    if asked and (has_same_keys or is_same_parameter(asked, real)):
        return asked
    return real


def _representative(key: str, value: Any, source: InputPoint, same: Representatives) -> Hashable:
    """Equal for values of a key that take one place on its axis."""
    if key == "dt":  # a run shortens it to divide sample_interval, so compare the steps in that
        return ratio_rounded_up(source.data.setup.sample_interval / value)
    return same.value(key, value, source.point)


def _shortest(equals: list[Any]) -> Any:
    """The plainest spelling of a value: 0 before 6.9e-18, and 0.3 before 0.30000000000000004."""
    return min(equals, key=lambda value: len(str(value)))


def _vertices(inputs: list[InputPoint], same: Representatives) -> dict[str, Any]:
    """The key `vertices`, if it is in use: one outline, or several by name.

    Of several, each needs a name in some input, and a name must mean one outline in all.
    """
    outlined = [each for each in inputs if each.point.vertices]
    if not outlined:
        return {}

    def shape_of(source: InputPoint) -> Hashable:
        return same.outline(source.point.body.shape)

    shapes = set(map(shape_of, outlined))
    named: dict[str, InputPoint] = {}
    for each in outlined:
        if isinstance(name := each.data.keys.get("vertices"), str):
            first = named.setdefault(name, each)
            if shape_of(first) != shape_of(each):
                raise different_shapes()
    if not named and len(shapes) == 1:
        return {"vertices": outlined[0].parameters["vertices"]}
    if shapes != set(map(shape_of, named.values())):
        raise different_shapes()
    return {"vertices": {name: each.parameters["vertices"] for name, each in named.items()}}


def _centres(inputs: list[InputPoint], same: Representatives) -> dict[str, Any]:
    """The keys `centre` and `centre_2`, if they are in use. The inputs must agree on them."""
    found = {}
    turning = [each.point for each in inputs if each.point.body.turns]
    for reservoir, key in enumerate(("centre", "centre_2")):
        points = [point for point in turning if len(point.per_reservoir) > reservoir]
        bodies = [point.per_reservoir[reservoir].body for point in points]
        # A body's polygon is its shape placed about its centre. So if there are more polygons
        # than shapes, some shape has two centres.
        shapes = {same.outline(body.shape) for body in bodies}
        polygons = {same.outline(body.polygon) for body in bodies}
        if len(polygons) > len(shapes):
            raise InputError(
                f"The stores differ in {key}, which cannot be an axis. Merge those that agree."
            )
        if given := [place for point in points if (place := getattr(point, key))]:
            found[key] = list(given[0])
    return found


def _second_outline(inputs: list[InputPoint], same: Representatives) -> dict[str, Any]:
    """The key `vertices_2`, if it is in use. The inputs must agree on it."""
    outlined = [each for each in inputs if each.point.vertices_2]
    if len({same.outline(each.point.per_reservoir[1].body.shape) for each in outlined}) > 1:
        raise InputError(
            "The stores differ in vertices_2, which cannot be an axis. Merge those that agree."
        )
    return {"vertices_2": outlined[0].parameters["vertices_2"]} if outlined else {}

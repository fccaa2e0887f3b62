"""The keys of a scan that holds all the inputs' points.

A gas can be given by any two of disks, box and density, and a drive's strength by gamma_hat or
scaled_gamma_hat. Each choice makes another grid.

The grid that holds several datasets' points, and where each of its replicas comes from.
"""

import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

from gpusim.analysis import Grid
from gpusim.errors import InputError
from gpusim.exchange._pooling import Pool, Share, field_keys, pool_of
from gpusim.exchange._same_physics import (
    ROUNDING,
    Entry,
    Physics,
    different_shapes,
    with_one_formula,
    with_one_kind_of_outline,
)
from gpusim.model import KEYS, Point, Setup
from gpusim.model.keys import Values
from gpusim.scan import GAS_KEYS, Scan, flat_keys, later_keys_of, nested

GASES = [frozenset(pair) for pair in (("disks", "density"), ("box", "density"), ("disks", "box"))]
STRENGTHS = ("gamma_hat", "scaled_gamma_hat")


def possible_keys(groups: list[list[Entry]], physics: Physics) -> list[dict[str, Any]]:
    """For groups of equal points, best first: the inputs' own choices, and the smaller grids."""
    entries = [entry for group in groups for entry in group]
    scans = list({entry.data.grid: entry.scan_keys for entry in entries}.values())
    given = {key for keys in scans for key in keys}
    scanned = {key for entry in entries for key in entry.data.grid.dims}
    gases = [GAS_KEYS.intersection(keys) for keys in scans]
    strengths = [key for key in STRENGTHS if key in given] or STRENGTHS[:1]
    effective = (key for entry in entries for key in entry.parameters)
    others = [key for key in dict.fromkeys([*effective, "dt"]) if key in given]
    others = [key for key in others if key not in (*GAS_KEYS, *STRENGTHS) and _is_axis(key)]
    others = [key for key in others if not (key == "disks_2" and "density_2" in others)]
    shapes = _shapes(entries, physics)
    if shapes:
        others = [key for key in others if key not in ("width", "theta")]
    common = shapes | _centres(entries, physics) | _second_outline(entries, physics)
    common |= _values(others, groups, physics)

    ranked = []
    for gas, strength in itertools.product(dict.fromkeys([*GASES, *gases]), strengths):
        keys = common | _values([*gas, strength], groups, physics)
        axes = {key: at for key, at in keys.items() if isinstance(at, list) and _is_axis(key)}
        rank = gas not in gases, math.prod(map(len, axes.values())), len(scanned - axes.keys())
        ranked.append((rank, keys))
    return [keys for _, keys in sorted(ranked, key=lambda each: each[0])]


def _is_axis(key: str) -> bool:
    """If its value is a list. That of an outline or a place holds coordinates."""
    return key not in KEYS or KEYS[key].values not in (Values.OUTLINE, Values.PLACE)


def _centres(entries: list[Entry], physics: Physics) -> dict[str, Any]:
    """The keys centre and centre_2, if they are in use."""
    found = {}
    turning = [entry.point for entry in entries if entry.point.body.turns]
    for reservoir, key in enumerate(("centre", "centre_2")):
        points = [point for point in turning if len(point.per_reservoir) > reservoir]
        bodies = [point.per_reservoir[reservoir].body for point in points]
        shapes = {physics.outline(body.shape) for body in bodies}
        if len({physics.outline(body.polygon) for body in bodies}) > len(shapes):
            raise InputError(
                f"The stores differ in {key}, which cannot be an axis. Merge those that agree."
            )
        if given := [place for point in points if (place := getattr(point, key))]:
            found[key] = list(given[0])
    return found


def _second_outline(entries: list[Entry], physics: Physics) -> dict[str, Any]:
    """The key vertices_2, if it is in use."""
    outlined = [entry for entry in entries if entry.point.vertices_2]
    if len({physics.outline(entry.point.per_reservoir[1].body.shape) for entry in outlined}) > 1:
        raise InputError(
            "The stores differ in vertices_2, which cannot be an axis. Merge those that agree."
        )
    return {"vertices_2": outlined[0].parameters["vertices_2"]} if outlined else {}


def _values(keys: list[str], groups: list[list[Entry]], physics: Physics) -> dict[str, Any]:
    """Each key's one value, or its axis. A drive's key that no point uses is left out."""
    found = {}
    for key in keys:
        spellings: dict[Hashable, list[Any]] = defaultdict(list)
        is_scanned, spare = False, None
        for entry, is_first in ((each, each is group[0]) for group in groups for each in group):
            value, has_effect = _value(key, entry, keys)
            if value is None:
                continue
            spare = value if spare is None else spare
            is_scanned |= entry.scans(key)
            # The first of equal points gives them all their place in the grid.
            if entry.scans(key) or (has_effect and is_first):
                spellings[_meaning(key, value, entry, physics)].append(value)
        values = [_plainest(equals) for equals in spellings.values()]
        if len(values) > 1 or is_scanned:
            found[key] = values if isinstance(values[0], str) else sorted(values)
        elif spare is not None:
            found[key] = values[0] if values else spare
    return found


def _value(key: str, entry: Entry, keys: list[str]) -> tuple[Any, bool]:
    """A key's value at a point, beside these other keys, and whether it has an effect there."""
    point, actual = entry.point, entry.parameters.get(key)
    if key == "dt":
        has_disks = point.reservoir.has_disks
        return entry.asked(key) or (entry.data.setup.dt if has_disks else None), has_disks
    if key == "scaled_gamma_hat":
        if point.formula or entry.parameters["gamma_hat"] is None:
            return None, False
        asked = entry.asked(key)
        return point.gamma_hat / point.gamma if asked is None else asked, True
    if key in GAS_KEYS:
        asked, own = entry.asked(key), getattr(point, key)
        # Whole disks make the density differ from the one asked for.
        is_own_choice = GAS_KEYS & entry.scan_keys.keys() == GAS_KEYS.intersection(keys)
        is_asked = asked and (is_own_choice or math.isclose(asked, own, rel_tol=ROUNDING))
        return asked if is_asked else own, actual is not None or "density" not in keys
    if key == "density_2":  # as asked for, since whole disks make it differ
        return entry.asked(key) or actual, actual is not None
    if actual is None and key in KEYS and KEYS[key].table != "drive":
        return entry.asked(key), False
    return actual, actual is not None


def _meaning(key: str, value: Any, entry: Entry, physics: Physics) -> Hashable:
    if key == "dt":  # which a run shortens to divide sample_interval
        return math.ceil(entry.data.setup.sample_interval / value * (1 - ROUNDING))
    return physics.value(key, value, entry.point)


def _plainest(equals: list[Any]) -> Any:
    """0 before 6.9e-18, and 0.3 before 0.30000000000000004."""
    return min(equals, key=lambda value: len(str(value)))


def _shapes(entries: list[Entry], physics: Physics) -> dict[str, Any]:
    """The key vertices, if it is in use. An outline with no name takes that of its equal."""
    outlined = [entry for entry in entries if entry.point.vertices]
    bodies = {physics.outline(entry.point.body.shape) for entry in outlined}
    named: dict[str, Entry] = {}
    for entry in outlined:
        if isinstance(name := entry.data.keys.get("vertices"), str):
            first = named.setdefault(name, entry)
            if physics.outline(first.point.body.shape) != physics.outline(entry.point.body.shape):
                raise different_shapes()
    if not named and len(bodies) <= 1:
        return {"vertices": outlined[0].parameters["vertices"]} if outlined else {}
    if bodies != {physics.outline(entry.point.body.shape) for entry in named.values()}:
        raise different_shapes()
    return {"vertices": {name: entry.parameters["vertices"] for name, entry in named.items()}}


SWITCHES = ("sleep", "variance_reduction")  # off in a merge if they are off in every input


@dataclass(frozen=True)
class Union:
    scan: Scan
    pools: dict[tuple[int, ...], Pool]  # by grid point; one that no input has is left out
    dropped: Counter[Grid]  # how many of each input's replicas another input has too

    def shares_at(self, index: tuple[int, ...]) -> list[Share]:
        return self.pools[index].shares if index in self.pools else []


def unite(grids: Sequence[Grid]) -> Union:
    scans = {grid: flat_keys(grid.scan) for grid in grids}
    later = frozenset(key for grid in grids for key in later_keys_of(grid.scan))
    entries = [Entry(p, p.setup.point, scans[grid], later) for grid in grids for p in grid.points()]
    entries = with_one_kind_of_outline(with_one_formula(entries))
    physics, has_dt = Physics(), any("dt" in keys for keys in scans.values())

    def identity(point: Point, setup: Setup) -> Hashable:
        """Where a scan sets dt, the step tells points apart too."""
        has_step = has_dt and point.reservoir.has_disks
        return physics.of(point), setup.steps_per_sample if has_step else None

    groups: dict[Hashable, list[Entry]] = defaultdict(list)
    for entry in entries:
        groups[identity(entry.point, entry.data.setup)].append(entry)
    run = {
        "sample_interval": _sample_interval(entries),
        "duration": max(grid.time[-1] for grid in grids),
        "seed": grids[0].scan.seed,
        **{key: any(keys.get(key, True) for keys in scans.values()) for key in SWITCHES},
        **field_keys(grids),
    }
    choices = possible_keys(list(groups.values()), physics)
    pools = {each: pool_of([entry.data for entry in group]) for each, group in groups.items()}
    replicas = max(pool.replicas for pool in pools.values())
    if not replicas:
        raise InputError("The stores hold no measurements to merge. Run them first.")

    refusals = []
    for keys in choices:
        try:
            scan = Scan(**nested(keys), **run, replicas=replicas)
        except InputError as error:
            refusals.append(f" The grid of all their values is refused. {error}")
            continue
        cells = {index: identity(setup.point, setup) for index, setup in scan.setups()}
        if pools.keys() <= set(cells.values()):
            placed = {index: pools[each] for index, each in cells.items() if each in pools}
            return Union(scan, placed, sum((pool.dropped for pool in pools.values()), Counter()))
    raise InputError(
        "The stores' points do not fit one grid. Merge them in groups, such as those of one scan "
        f"file.{refusals[0] if refusals else ''}"
    )


def _sample_interval(entries: list[Entry]) -> float:
    first, *others = (entry.data.setup.sample_interval for entry in entries)
    for other in others:
        if not math.isclose(other, first, rel_tol=ROUNDING):
            raise InputError(
                f"The stores differ in sample_interval, {first:.12g} and {other:.12g}, which "
                "cannot be an axis. Merge those that agree."
            )
    return first

"""The inputs' points, written with one formula and one kind of outline.

A scan has one formula, and has either triangles or `vertices`.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice, permutations
from typing import Any

from gpusim.analysis import PointData
from gpusim.errors import InputError
from gpusim.exchange._physics import is_same_body
from gpusim.formula.algebra import normal_form
from gpusim.model import Point

MOST_RENAMINGS = 120  # every way to name five constants


@dataclass(frozen=True)
class Entry:
    """An input's point, as the merged scan will write it."""

    data: PointData
    point: Point
    scan_keys: dict[str, Any]  # of the scan that it came from
    later_keys: frozenset[str]  # that any input sets

    @cached_property
    def parameters(self) -> dict[str, Any]:
        return self.point.parameters(self.later_keys)

    def asked(self, key: str) -> Any:
        """The value that its own scan gave a key here, or None."""
        return self.data.grid.labels.value(key, self.data.index) if key in self.scan_keys else None

    def scans(self, key: str) -> bool:
        return key in self.data.grid.dims


def with_one_formula(entries: list[Entry]) -> list[Entry]:
    """The formula with the most constants replaces the others, if it gives their force."""
    typed = [entry.point for entry in entries if entry.point.formula]
    if not typed:
        return entries
    formula = max(typed, key=lambda point: len(point.constants)).formula
    known = list(dict.fromkeys(point.constants for point in typed if point.formula == formula))
    return [
        replace(entry, point=_rewritten(entry.point, formula, known))
        if entry.point.formula not in (None, formula)
        else entry
        for entry in entries
    ]


def _rewritten(
    point: Point, formula: str | None, known: list[tuple[tuple[str, float], ...]]
) -> Point:
    """Tries the point's own constants under the formula's names, and then other points'."""
    force, names = normal_form(point.drive.force.expression), [name for name, _ in known[0]]
    own = [value for _, value in point.constants]
    orders = islice(permutations(own), MOST_RENAMINGS) if len(own) == len(names) else ()
    renamed = [tuple(zip(names, values, strict=True)) for values in orders]
    for constants in (*renamed, *known):
        candidate = replace(point, formula=formula, constants=constants)
        if normal_form(candidate.drive.force.expression) == force:
            return candidate
    raise InputError(
        f'The stores differ in formula, which cannot be an axis: "{formula}" and '
        f'"{point.formula}". Merge those that agree. A number that differs between jobs should be '
        "a constant, under [drive.parameters]."
    )


def with_one_kind_of_outline(entries: list[Entry]) -> list[Entry]:
    """Beside bodies that are given by `vertices`, a triangle takes those of one that equals it."""
    outlines = {e.point.body.shape: e.point.vertices for e in entries if e.point.vertices}

    def outlined(entry: Entry) -> Entry:
        for vertices in outlines.values():
            point = replace(entry.point, vertices=vertices)
            if is_same_body(point.polygon, entry.point.polygon):
                return replace(entry, point=point)
        raise different_shapes()

    return [entry if entry.point.vertices or not outlines else outlined(entry) for entry in entries]


def different_shapes() -> InputError:
    return InputError(
        "The stores differ in vertices, which cannot be an axis. Merge those that agree. "
        "Give each shape a name of its own."
    )

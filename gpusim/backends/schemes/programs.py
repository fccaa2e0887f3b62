"""A force, turned into the rows of a program: see `kernels.formula.rows`."""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpusim.formula.expression import Expression
from gpusim.formula.features import Feature
from gpusim.formula.instructions import instructions_for
from gpusim.formula.survey import jump_gap
from gpusim.kernels.arguments import ABSENT
from gpusim.kernels.formula.rows import POP, PUSH, ROW, SAME
from gpusim.model import Point, landscape_of, scales


class Row(NamedTuple):
    constant: float = 0.0
    per_velocity: float = 0.0
    per_position: float = 0.0
    per_time: float = 0.0
    scale: float = 0.0
    operation: int = 0
    move: int = 0
    place: int = 0
    is_reversed: bool = False


class Program(NamedTuple):
    rows: list[Row]
    fields: dict[str, float]  # what a point's record says of it


@lru_cache(maxsize=4096)
def program_of(point: Point, length: float, speed: float, features: tuple[Feature, ...]) -> Program:
    """In the kernels' units of x and v. A force with a closed form has an empty one."""
    if point.drive.closed_form:
        return Program([], {})
    units, mass = np.array([1, speed, length, length / speed]), point.body.generalised_mass
    rows = list(_rows(point.total_force.computed, units, length / (speed**2 * mass)))
    first_feature = len(rows)
    for argument, kind, least, share in features:
        own = list(_rows(argument, units))
        rows += [Row(constant=least, scale=share, operation=kind, place=len(own)), *own]
    first_jump = len(rows)
    for jump in landscape_of(point).jumps:
        rows.append(Row(constant=jump / speed, scale=jump_gap(point, jump) / speed))
    fields = {
        "first_feature": first_feature,
        "first_jump": first_jump,
        "program_rows": len(rows),
        "body_speed": point.v0 / speed,
    }
    return Program(rows, fields)


def program_table(programs: Sequence[Program]) -> Any:
    """ABSENT for forces with a closed form."""
    if not programs[0].rows:
        return ABSENT
    table = np.zeros((len(programs), max(len(each.rows) for each in programs)), ROW)
    for line, program in zip(table, programs, strict=True):
        line[: len(program.rows)] = list(map(tuple, program.rows))
    return table


@lru_cache(maxsize=4096)
def features_to_resolve(
    point: Point, longest_substep: float, moves_body: bool
) -> tuple[Feature, ...]:
    """Those that a substep must be checked against. None if all are slow beside the longest."""
    if point.drive.closed_form:
        return ()
    speed = scales.cruising_speed(point) + point.thermal_speed if moves_body else 0.0

    def can_change(feature: Feature) -> bool:
        if "v" in feature.variables:
            return feature in landscape_of(point).narrow_features
        return "t" in feature.variables or moves_body

    def is_slow(feature: Feature) -> bool:
        first, *others = instructions_for(feature.argument)
        _, per_velocity, per_position, per_time = np.abs(first.operand)
        is_linear = first.operation == SAME and not (others or per_velocity)
        return is_linear and (per_time + per_position * speed) * longest_substep < feature.least

    features = tuple(filter(can_change, point.total_force.features))
    return () if all(map(is_slow, features)) else features


def _rows(expression: Expression, units: NDArray[np.float64], scale: float = 1.0) -> Iterator[Row]:
    height = 0
    for operand, operation, move, is_reversed, own_scale in instructions_for(expression, scale):
        place, height = height - (move == POP), height + (move == PUSH) - (move == POP)
        with np.errstate(invalid="ignore"):
            constant, per_velocity, per_position, per_time = operand * units
        yield Row(
            constant,
            per_velocity,
            per_position,
            per_time,
            own_scale,
            operation,
            move,
            place,
            is_reversed,
        )

"""A force with no closed form, turned into a *program*: a list of rows that a kernel interprets.

The rows come in three runs, which `kernels.formula.rows` describes:

1. The instructions that give the body's acceleration.
2. For each *feature*, a heading and then the instructions that give its value. A feature is an
   argument, such as the t - 3 in sign(t - 3), that shows where the force may change abruptly.
3. The velocities at which the force jumps.
"""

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


class ProgramRow(NamedTuple):
    """The fields of `kernels.formula.rows.ROW`, in its order.

    An instruction's operand is constant + per_velocity v + per_position x + per_time t.
    """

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
    """A force's rows, and the fields of the grid point's record that go with them."""

    rows: list[ProgramRow]
    fields: dict[str, float]


@lru_cache(maxsize=4096)
def program_of(point: Point, length: float, speed: float, features: tuple[Feature, ...]) -> Program:
    """The program of a grid point's force, which is empty if that has a closed form.

    `length` and `speed` are the kernel's units of x and v, in the scan's units.
    """
    if point.drive.closed_form:
        return Program([], {})
    units = np.array([1, speed, length, length / speed])  # of a constant, v, x and t
    acceleration_per_force = length / (speed**2 * point.body.generalised_mass)
    rows = list(_rows(point.total_force.computed, units, acceleration_per_force))
    first_feature = len(rows)
    for argument, kind, least, share in features:
        instructions = list(_rows(argument, units))
        heading = ProgramRow(constant=least, scale=share, operation=kind, place=len(instructions))
        rows += [heading, *instructions]
    first_jump = len(rows)
    for jump in landscape_of(point).jumps:
        rows.append(ProgramRow(constant=jump / speed, scale=jump_gap(point, jump) / speed))
    fields = {
        "first_feature": first_feature,
        "first_jump": first_jump,
        "program_rows": len(rows),
        "body_speed": point.v0 / speed,
    }
    return Program(rows, fields)


def program_table(programs: Sequence[Program]) -> Any:
    """A batch's programs over (grid point, row), or ABSENT for forces with a closed form."""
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
    """The force's features that a substep must be checked against.

    There are none if even the longest substep [time] resolves them all. `moves_body` says whether
    x changes while the force acts.
    """
    if point.drive.closed_form:
        return ()
    speed = scales.cruising_speed(point) + point.thermal_speed if moves_body else 0.0

    def can_change(feature: Feature) -> bool:
        if "v" in feature.variables:
            return feature in landscape_of(point).narrow_features
        return "t" in feature.variables or moves_body

    def is_slow(feature: Feature) -> bool:
        """Whether it is linear in x and t, and changes by less than it may in any substep."""
        first, *others = instructions_for(feature.argument)
        _, per_velocity, per_position, per_time = np.abs(first.operand)
        is_linear = first.operation == SAME and not (others or per_velocity)
        return is_linear and (per_time + per_position * speed) * longest_substep < feature.least

    features = tuple(filter(can_change, point.total_force.features))
    return () if all(map(is_slow, features)) else features


def _rows(
    expression: Expression, units: NDArray[np.float64], scale: float = 1.0
) -> Iterator[ProgramRow]:
    """The instructions for `scale` times an expression, each with its place in the stack."""
    height = 0  # of the stack
    for operand, operation, move, is_reversed, own_scale in instructions_for(expression, scale):
        if move == POP:
            height -= 1
        place = height
        if move == PUSH:
            height += 1
        with np.errstate(invalid="ignore"):
            constant, per_velocity, per_position, per_time = operand * units
        coefficients = constant, per_velocity, per_position, per_time
        yield ProgramRow(*coefficients, own_scale, operation, move, place, is_reversed)

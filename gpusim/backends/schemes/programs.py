"""A force, turned into a program for `kernels.formula.machine`."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpusim.kernels import records
from gpusim.kernels.formula import machine
from gpusim.kernels.formula.machine import INSTRUCTION, KEEP, POP, PUSH
from gpusim.model import Point, terrain_of
from gpusim.model.expression import Expression, Operation, names_in

_SIGNS = {"+": "ADD", "*": "MULTIPLY", "/": "DIVIDE", "^": "POWER"}

Linear = NDArray[np.float64]  # coefficients of 1, v, x and t


class Instruction(NamedTuple):
    operand: Linear
    operation: int
    move: int
    is_reversed: bool = False
    scale: float = 1.0


@dataclass(frozen=True)
class Code:
    """Leaves its value in the accumulator."""

    instructions: tuple[Instruction, ...]
    depth: int = 0  # of the stack that it needs


def program_fields(point: Point) -> dict[str, int]:
    """What a point's record says of its program."""
    free, rest = _parts(point)
    return {
        "drive": records.STICKY_PROGRAM if terrain_of(point).jumps else records.PROGRAM,
        "first_of_velocity": len(free),
        "instructions": len(free) + len(rest),
    }


def program_table(points: Sequence[Point], units: Sequence[tuple[float, float]]) -> NDArray[Any]:
    """A row for each point, giving its acceleration in the kernels' units of length and speed."""
    programs = [
        [] if point.closed_form else list(_in_units(point, *unit))
        for point, unit in zip(points, units, strict=True)
    ]
    # Never empty, because a GPU cannot allocate nothing.
    table = np.zeros((len(points), max(1, *map(len, programs))), INSTRUCTION)
    for row, program in zip(table, programs, strict=True):
        row[: len(program)] = program
    return table


def _in_units(point: Point, length: float, speed: float) -> Iterator[tuple[Any, ...]]:
    time = length / speed
    for part in _parts(point, time / (speed * point.mass)):
        height = 0
        for operand, operation, move, is_reversed, scale in part:
            place, height = height - (move == POP), height + (move == PUSH) - (move == POP)
            yield *operand * [1, speed, length, time], scale, operation, move, place, is_reversed


def _parts(point: Point, scale: float = 1.0) -> list[tuple[Instruction, ...]]:
    """The terms that do not depend on v, which are run less often, and the others."""
    groups: dict[bool, list[Linear | Code]] = {False: [], True: []}
    linear = np.zeros(4)
    with np.errstate(all="ignore"):
        for term in _terms(point.total_force.expression):
            if isinstance(compiled := _scaled(_compiled(term), scale), Code):
                groups["v" in names_in(term)].append(compiled)
            else:
                linear += compiled
        if linear.any():
            groups[bool(linear[1])].append(linear)
        return [_summed(group) for group in groups.values()]


def _terms(expression: Expression) -> Iterator[Expression]:
    match expression:
        case Operation("+", (first, second)):
            yield from (*_terms(first), *_terms(second))
        case Operation("-", (first, second)):
            yield from (*_terms(first), Operation("*", (-1.0, second)))
        case _:
            yield expression


def _summed(terms: list[Linear | Code]) -> tuple[Instruction, ...]:
    if not terms:
        return ()
    total = terms[0]
    for term in terms[1:]:
        total = _joined(machine.ADD, total, term)
    return _as_code(total).instructions


def _compiled(expression: Expression) -> Linear | Code:
    if isinstance(expression, str):
        return np.eye(4)[1 + "vxt".index(expression)]
    if not isinstance(expression, Operation):
        return np.array([expression, 0.0, 0.0, 0.0])
    match expression:
        case Operation("*", (float(factor), other) | (other, float(factor))) if np.isfinite(factor):
            return _scaled(_compiled(other), factor)
        case Operation("/", (other, float(divisor))) if divisor:
            return _scaled(_compiled(other), 1 / divisor)
        case Operation("-", (first, second)):
            return _joined(machine.ADD, _compiled(first), _scaled(_compiled(second), -1))
    operation = getattr(machine, _SIGNS.get(expression.name, expression.name.upper()))
    argument, *others = map(_compiled, expression.arguments)
    if others:
        return _joined(operation, argument, others[0])
    if isinstance(argument, Code):
        return _then(argument, Instruction(np.zeros(4), operation, KEEP))
    return Code((Instruction(argument, operation, PUSH),))


def _joined(operation: int, first: Linear | Code, second: Linear | Code) -> Linear | Code:
    if not isinstance(second, Code):
        if operation == machine.ADD and not isinstance(first, Code):
            return first + second
        return _then(_as_code(first), Instruction(second, operation, KEEP))
    if not isinstance(first, Code):
        return _then(second, Instruction(first, operation, KEEP, is_reversed=True))
    # The deeper goes first, while the stack is empty (Sethi and Ullman, 1970).
    is_in_order = first.depth >= second.depth
    deeper, other = (first, second) if is_in_order else (second, first)
    both = Code(deeper.instructions + other.instructions, max(deeper.depth, other.depth + 1))
    if both.depth >= records.STACK:  # the first push takes a place too
        raise OverflowError("the formula needs more stack than its size should allow")
    return _then(both, Instruction(np.zeros(4), operation, POP, is_reversed=is_in_order))


def _scaled(value: Linear | Code, factor: float) -> Linear | Code:
    if not isinstance(value, Code):
        return value * factor
    *earlier, last = value.instructions
    return replace(value, instructions=(*earlier, last._replace(scale=last.scale * factor)))


def _as_code(value: Linear | Code) -> Code:
    return value if isinstance(value, Code) else Code((Instruction(value, machine.SAME, PUSH),))


def _then(code: Code, instruction: Instruction) -> Code:
    return replace(code, instructions=(*code.instructions, instruction))

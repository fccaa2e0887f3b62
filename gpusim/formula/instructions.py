"""A formula's tree, turned into instructions for `kernels.formula.machine`.

That machine has an accumulator above a short stack. An instruction sets

    accumulator = scale * operation(accumulator, operand)

and its operand is any linear function of v, x and t. So the linear parts of a formula need no
instructions of their own, and b sin(w t + c) is a single one. While a tree is translated, each part
is therefore either still `Linear`, or already `Code`.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpusim.errors import InputError
from gpusim.formula.expression import Expression, Operation
from gpusim.kernels import records
from gpusim.kernels.formula import rows
from gpusim.kernels.formula.rows import KEEP, POP, PUSH

_OPERATOR_NAMES = {"+": "ADD", "*": "MULTIPLY", "/": "DIVIDE", "^": "POWER"}  # as in `rows`

Linear = NDArray[np.float64]  # coefficients of 1, v, x and t


class Instruction(NamedTuple):
    """One operation of the machine, in the scan's units. `kernels.formula.rows` has the codes."""

    operand: Linear
    operation: int
    move: int  # KEEP, PUSH or POP: what happens to the stack before the operation
    is_reversed: bool = False  # whether the operand comes first, and the accumulator second
    scale: float = 1.0


@dataclass(frozen=True)
class Code:
    """Instructions that leave the value of a part of the formula in the accumulator."""

    instructions: tuple[Instruction, ...]
    depth: int = 0  # of the stack that it needs


def instructions_for(expression: Expression, scale: float = 1.0) -> tuple[Instruction, ...]:
    """The instructions that compute scale * expression.

    The formula's linear terms are gathered into one, which costs an instruction at most.
    """
    with np.errstate(all="ignore"):
        terms = [_scaled(_compiled(term), scale) for term in _terms(expression)]
        linear = sum((term for term in terms if not isinstance(term, Code)), np.zeros(4))
        parts: list[Code | Linear] = [term for term in terms if isinstance(term, Code)]
        if linear.any() or not parts:
            parts.append(linear)
        total = reduce(partial(_joined, rows.ADD), parts)
    return _as_code(total).instructions


def _terms(expression: Expression) -> Iterator[Expression]:
    """The trees whose sum is the formula."""
    match expression:
        case Operation("+", (first, second)):
            yield from (*_terms(first), *_terms(second))
        case Operation("-", (first, second)):
            yield from (*_terms(first), Operation("*", (-1.0, second)))
        case _:
            yield expression


def _compiled(expression: Expression) -> Linear | Code:
    """A tree's coefficients if it is linear in v, x and t, and otherwise its instructions."""
    if isinstance(expression, str):
        return np.eye(4)[1 + "vxt".index(expression)]
    if not isinstance(expression, Operation):
        return np.array([expression, 0.0, 0.0, 0.0])
    match expression:
        case Operation("*", (float(factor), other) | (other, float(factor))) if np.isfinite(factor):
            return _scaled(_compiled(other), factor)
        case Operation("/", (other, float(divisor))) if divisor:
            return _scaled(_compiled(other), 1 / divisor)
        case Operation("log10", arguments):
            return _scaled(_compiled(Operation("log", arguments)), 1 / math.log(10))
        case Operation("-", (first, second)):
            return _joined(rows.ADD, _compiled(first), _scaled(_compiled(second), -1))
    operation = getattr(rows, _OPERATOR_NAMES.get(expression.name, expression.name.upper()))
    argument, *others = map(_compiled, expression.arguments)
    if others:
        return _joined(operation, argument, others[0])
    if isinstance(argument, Code):
        return _followed_by(argument, Instruction(np.zeros(4), operation, KEEP))
    return Code((Instruction(argument, operation, PUSH),))


def _joined(operation: int, first: Linear | Code, second: Linear | Code) -> Linear | Code:
    """An operation on two translated parts. Only if both are `Code` does it need the stack."""
    if not isinstance(second, Code):
        if operation == rows.ADD and not isinstance(first, Code):
            return first + second
        return _followed_by(_as_code(first), Instruction(second, operation, KEEP))
    if not isinstance(first, Code):
        return _followed_by(second, Instruction(first, operation, KEEP, is_reversed=True))
    # The deeper goes first, while the stack is empty (Sethi and Ullman, 1970).
    is_in_order = first.depth >= second.depth
    deeper, other = (first, second) if is_in_order else (second, first)
    both = Code(deeper.instructions + other.instructions, max(deeper.depth, other.depth + 1))
    if both.depth >= records.STACK:  # the first push takes a place too
        raise InputError("The formula has too many nested terms for the kernels. Shorten it.")
    return _followed_by(both, Instruction(np.zeros(4), operation, POP, is_reversed=is_in_order))


def _scaled(value: Linear | Code, factor: float) -> Linear | Code:
    """A translated part times a number, which its last instruction absorbs."""
    if not isinstance(value, Code):
        return value * factor
    *earlier, last = value.instructions
    return replace(value, instructions=(*earlier, last._replace(scale=last.scale * factor)))


def _as_code(value: Linear | Code) -> Code:
    return value if isinstance(value, Code) else Code((Instruction(value, rows.SAME, PUSH),))


def _followed_by(code: Code, instruction: Instruction) -> Code:
    return replace(code, instructions=(*code.instructions, instruction))

"""A formula as a tree: a number, a name, or an operation on other trees."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np

FUNCTIONS: dict[str, Callable[..., Any]] = {
    "abs": np.abs,
    "sign": np.sign,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "log": np.log,
    "log10": np.log10,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "atan": np.arctan,
    "sinh": np.sinh,
    "cosh": np.cosh,
    "tanh": np.tanh,
    "floor": np.floor,
    "mod": np.mod,
    "min": np.minimum,
    "max": np.maximum,
}
_OPERATIONS = FUNCTIONS | {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
}


class Operation(NamedTuple):
    name: str
    arguments: tuple["Expression", ...]


Expression: TypeAlias = float | str | Operation


def evaluate(expression: Expression, values: Mapping[str, Any]) -> Any:
    """In float64, for numbers or arrays. It may be infinite or NaN."""
    if not isinstance(expression, Operation):
        return values[expression] if isinstance(expression, str) else expression
    arguments = [evaluate(each, values) for each in expression.arguments]
    with np.errstate(all="ignore"):
        return _OPERATIONS[expression.name](*arguments)


def substituted(expression: Expression, values: Mapping[str, float]) -> Expression:
    """With numbers for these names, and without the terms that they switch off."""
    if not isinstance(expression, Operation):
        is_known = isinstance(expression, str) and expression in values
        return float(evaluate(expression, values)) if is_known else expression
    result = Operation(expression.name, tuple(substituted(a, values) for a in expression.arguments))
    if all(isinstance(argument, float) for argument in result.arguments):
        return float(evaluate(result, {}))
    match result.name, result.arguments:
        case ("*", (0, _) | (_, 0)) | ("/", (0, _)):
            return 0.0
        case ("+", (0, kept)) | ("+" | "-", (kept, 0)) | ("^", (kept, 1)):
            return kept
    return result


def renamed(expression: Expression, name: str, replacement: Expression) -> Expression:
    """With a tree in place of a name."""
    if not isinstance(expression, Operation):
        return replacement if expression == name else expression
    arguments = (renamed(each, name, replacement) for each in expression.arguments)
    return Operation(expression.name, tuple(arguments))


def parts(expression: Expression) -> Iterator[Expression]:
    """The tree and every tree within it."""
    yield expression
    if isinstance(expression, Operation):
        for argument in expression.arguments:
            yield from parts(argument)


def names_in(expression: Expression) -> set[str]:
    return {part for part in parts(expression) if isinstance(part, str)}

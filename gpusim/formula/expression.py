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
    """An operator's sign or a function's name, and the trees that it acts on.

    -a is held as (-1) * a.
    """

    name: str
    arguments: tuple["Expression", ...]


Expression: TypeAlias = float | str | Operation


def evaluate(expression: Expression, values: Mapping[str, Any]) -> Any:
    """A tree's value in float64, given numbers or arrays for its names. It may be inf or NaN."""
    if not isinstance(expression, Operation):
        return values[expression] if isinstance(expression, str) else expression
    arguments = [evaluate(each, values) for each in expression.arguments]
    with np.errstate(all="ignore"):
        return _OPERATIONS[expression.name](*arguments)


def substituted(expression: Expression, values: Mapping[str, float]) -> Expression:
    """The tree with numbers for these names, simplified.

    Operations on numbers alone are carried out, and terms that a factor of 0 switches off are
    dropped.
    """
    if not isinstance(expression, Operation):
        if isinstance(expression, str) and expression in values:
            return float(values[expression])
        return expression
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
    """The tree with another tree in place of a name."""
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
    """The variables and constants that a tree uses."""
    return {part for part in parts(expression) if isinstance(part, str)}

"""Keys that follow other keys, such as kT_2 = "2 - kT".

A *follower* is a key, or a constant of the force, whose value is a formula of other keys and
constants. It is no axis: at each grid point, `with_followers_evaluated` puts in the number that a
user would have typed there. The force's parser reads the formula, so it is never run as Python.
"""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from typing import Any, NamedTuple

import numpy as np

from gpusim.errors import InputError
from gpusim.formula.expression import Expression, Operation, evaluate, names_in
from gpusim.formula.parser import names_used, parse_of_keys
from gpusim.messages import likely_name
from gpusim.model import AXIS_KEYS, KEYS, LATER_KEYS
from gpusim.model.keys import NUMERIC
from gpusim.scan._scalars import as_typed, scalar_of
from gpusim.scan._text import shown

# The keys whose value is one physical number. Only these can follow, or be followed.
NUMBER_KEYS = tuple(name for name in AXIS_KEYS if KEYS[name].values in NUMERIC and name != "dt")
# A scan holds two of these, and a formula may use the third too.
_THIRD_OF_GAS = {"disks": "density*box^2", "box": "sqrt(disks/density)", "density": "disks/box^2"}
SUM_DIGITS = 14  # of its larger term that a sum keeps, so that 0.3 - 3*0.1 is 0


@dataclass(frozen=True)
class KeyFormula:
    """A follower's value in a scan."""

    text: str
    key: str  # whose rules its numbers must obey: "parameters" for a constant of the force
    label: str = field(compare=False)  # where the user wrote it
    digits: int = 12  # that its numbers keep, like the values of a range

    @cached_property
    def expression(self) -> Expression:
        """Its tree. Raises InputError if the text cannot be read."""
        return parse_of_keys(self.text, self.label)

    @cached_property
    def names(self) -> list[str]:
        """The keys and constants that it follows directly."""
        return sorted(names_in(self.expression) - {"pi"})


class FollowerValues(NamedTuple):
    """A follower over the axes that it depends on, which may be none."""

    axes: tuple[str, ...]
    values: np.ndarray


def read_formula(key: str, text: str, label: str) -> KeyFormula | None:
    """The formula in a text that is no number. None if it was hardly meant as one.

    A formula must have a name in it. Otherwise a date or a range, such as 5-10, would pass for one.
    """
    formula = KeyFormula(text.strip(), key, label)
    try:
        names = formula.names
    except InputError:
        if set(names_used(text)) & set(NUMBER_KEYS):
            raise
        return None
    is_not_finite = text.strip(" +-").lower() in ("nan", "inf", "infinity")
    return formula if names and not is_not_finite else None


def followers_in(values: Mapping[str, Any]) -> dict[str, KeyFormula]:
    """The followers among a scan's values."""
    return {name: value for name, value in values.items() if isinstance(value, KeyFormula)}


def with_followers_evaluated(values: dict[str, Any]) -> dict[str, Any]:
    """A scan's values with a number for each follower. One value must be chosen on each axis."""
    followers = followers_in(values)
    if not followers:
        return values
    known = _evaluated(_in_order(values))
    return values | {name: known[name] for name in followers}


def names_followed(values: Mapping[str, Any], follower: str) -> set[str]:
    """The keys and constants on which a follower depends, directly or through others."""
    sources = _in_order(values)
    found: set[str] = set()
    waiting = [follower]
    while waiting:
        source = sources[waiting.pop()]
        if isinstance(source, KeyFormula):
            waiting += set(source.names) - found
            found.update(source.names)
    return found


def values_over_axes(
    values: dict[str, Any], axes: Mapping[str, tuple[Any, ...]]
) -> dict[str, FollowerValues]:
    """Each follower's numbers. Raises InputError at the first that its key does not allow."""
    sources, found = _in_order(values), {}
    for name in followers_in(values):
        followed = names_followed(values, name)
        own_axes = {key: axis for key, axis in axes.items() if key in followed}
        needed = {key: source for key, source in sources.items() if key in {name, *followed}}
        numbers = []
        for combination in itertools.product(*own_axes.values()):
            chosen = dict(zip(own_axes, combination, strict=True))
            numbers.append(_evaluated(needed | chosen)[name])
        shape = [len(axis) for axis in own_axes.values()]
        found[name] = FollowerValues(tuple(own_axes), np.reshape(numbers, shape))
    return found


def _evaluated(sources: Mapping[str, Any]) -> dict[str, Any]:
    """A number for each of some sources, which are `_in_order`."""
    known: dict[str, Any] = {}
    for name, source in sources.items():
        known[name] = _number(source, known) if isinstance(source, KeyFormula) else source
    return known


def _in_order(values: Mapping[str, Any]) -> dict[str, Any]:
    """The followers and all that they use, with each after those that it follows."""
    sources: dict[str, Any] = followers_in(values)
    waiting = list(sources.values())
    while waiting:
        formula = waiting.pop()
        for name in formula.names:
            if name not in sources:
                sources[name] = _source_of(name, values, formula)
                if isinstance(sources[name], KeyFormula):
                    waiting.append(sources[name])
    graph = {name: formula.names for name, formula in followers_in(sources).items()}
    try:
        return {name: sources[name] for name in TopologicalSorter(graph).static_order()}
    except CycleError as error:
        first, *others = reversed(error.args[1])
        raise InputError(
            f"Keys follow each other in a circle: {first} follows {', which follows '.join(others)}"
            ". Give one of them a number or a list."
        ) from None


def _source_of(name: str, values: Mapping[str, Any], user: KeyFormula) -> Any:
    """The number, axis or formula that a name in a follower's formula stands for."""
    constants = names_used(values.get("formula", ""))
    if name in values and (name in NUMBER_KEYS or name in constants):
        return values[name]
    if name in _THIRD_OF_GAS:
        return KeyFormula(_THIRD_OF_GAS[name], name, name, digits=17)
    if name in NUMBER_KEYS and name in LATER_KEYS and KEYS[name].default is not None:
        return KEYS[name].default
    if name in NUMBER_KEYS:
        problem = f"This scan has no value for {name}. Set it, or use another key."
    elif name in KEYS:
        problem = f"{name} is no physical number, and so cannot be followed."
    else:
        close = likely_name(name, [*NUMBER_KEYS, *(each for each in constants if each in values)])
        advice = f'Did you mean "{close}"?' if close else "Write a plain number such as 0.5 or 1e4."
        problem = f"There is no key or constant {shown(name)}. {advice}"
    raise InputError(
        f"{user.label} must be {scalar_of(user.key).expected}, not {shown(user.text)}. {problem}"
    )


def _number(formula: KeyFormula, known: Mapping[str, Any]) -> Any:
    """A formula's value, as it would be typed. A number of disks is rounded to a whole one."""
    numbers = {name: float(known[name]) for name in formula.names}
    value = _without_cancellation(formula.expression, numbers | {"pi": math.pi})
    if math.isfinite(value):
        value = as_typed(formula.key, value, formula.digits)
    place = " and ".join(f"{name} = {shown(number)}" for name, number in numbers.items())
    subject = f"{formula.label} = {shown(formula.text)}, at {place},"
    return scalar_of(formula.key).parse(value, subject)


def _without_cancellation(expression: Expression, numbers: Mapping[str, float]) -> float:
    """A tree's value, without the rounding noise that a difference of like numbers would show."""
    if not isinstance(expression, Operation):
        return float(evaluate(expression, numbers))
    terms = tuple(_without_cancellation(each, numbers) for each in expression.arguments)
    value = float(evaluate(Operation(expression.name, terms), {}))
    if expression.name in ("+", "-") and value and math.isfinite(value):
        leading_digit = math.floor(math.log10(max(map(abs, terms))))
        return round(value, SUM_DIGITS - 1 - leading_digit)
    return value

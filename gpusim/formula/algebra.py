"""A normal form, in which two spellings of one force are equal.

A formula becomes a set of terms, and each term a number times a set of factors with their powers.
So the form sees through the order of terms and factors, brackets around them, and how numbers and
whole powers are written: -0.1*v^3, -(v*v*v)/10 and v^3*-1e-1. It multiplies no sums out.
"""

import math
from collections import defaultdict
from collections.abc import Hashable
from typing import NamedTuple

from gpusim.formula.expression import Expression, Operation
from gpusim.rounding import canonical

LARGEST_POWER = 64  # a higher one is compared as it is written
MOST_DECADES = 100  # by which a power may take a coefficient from 1, so that it cannot overflow

Factors = frozenset[tuple[Hashable, float]]  # each with its power


class Term(NamedTuple):
    """A number times a product of powers. A factor is a name, a function's value or a sum."""

    coefficient: float
    factors: Factors = frozenset()


def normal_form(expression: Expression) -> Hashable:
    """A value that is equal for two spellings of a formula. It serves only for comparing."""
    return _sum_form(_terms(expression))


def _sum_form(terms: list[Term]) -> Hashable:
    """The normal form of a sum, with its coefficients rounded."""
    return frozenset((canonical(term.coefficient), term.factors) for term in terms)


def _terms(expression: Expression) -> list[Term]:
    """The terms of a formula, with like terms added up and those that cancel left out."""
    sums: dict[Factors, float] = defaultdict(float)
    for term in _summands(expression):
        sums[term.factors] += term.coefficient
    return [Term(coefficient, factors) for factors, coefficient in sums.items() if coefficient]


def _summands(expression: Expression) -> list[Term]:
    """The terms of a formula, before like terms are added up."""
    if not isinstance(expression, Operation):
        return [_factor(expression) if isinstance(expression, str) else Term(expression)]
    match expression.name, expression.arguments:
        case "+", (left, right):
            return _terms(left) + _terms(right)
        case "-", (left, right):
            return _terms(left) + _product([Term(-1.0)], _terms(right))
        case "*", (left, right):
            return _product(_terms(left), _terms(right))
        case "/", (left, right):
            return _product(_terms(left), [_power(_terms(right), -1)])
        case "^", (base, float(power)) if power.is_integer() and abs(power) <= LARGEST_POWER:
            return [_power(_terms(base), power)]
    return [_factor((expression.name, *map(normal_form, expression.arguments)))]


def _factor(form: Hashable, power: float = 1) -> Term:
    """The term 1 * form^power."""
    return Term(1.0, frozenset({(form, power)}))


def _product(left: list[Term], right: list[Term]) -> list[Term]:
    """The product of two sums. Only a plain number is multiplied into each term of a sum."""
    first, second = _as_one_term(left), _as_one_term(right)
    for number, terms in ((first, right), (second, left)):
        if not number.factors:
            return [Term(number.coefficient * term.coefficient, term.factors) for term in terms]
    powers: dict[Hashable, float] = defaultdict(float)
    for form, power in (*first.factors, *second.factors):
        powers[form] += power
    factors = frozenset((form, power) for form, power in powers.items() if power)
    return [Term(first.coefficient * second.coefficient, factors)]


def _power(terms: list[Term], power: float) -> Term:
    """A sum raised to a whole power, as one term."""
    base = _as_one_term(terms)
    if not base.coefficient or abs(power * math.log10(abs(base.coefficient))) > MOST_DECADES:
        return _factor(_sum_form(terms), power)
    factors = frozenset((form, exponent * power) for form, exponent in base.factors if power)
    return Term(base.coefficient**power, factors)


def _as_one_term(terms: list[Term]) -> Term:
    """A sum as one term. It is scaled, so that -(a + b) and (-a - b) have the same factor."""
    if len(terms) <= 1:
        return terms[0] if terms else Term(0.0)
    scale = min(terms, key=lambda term: _sort_key(term.factors)).coefficient
    scaled = [Term(term.coefficient / scale, term.factors) for term in terms]
    return Term(scale, _factor(_sum_form(scaled)).factors)


def _sort_key(form: Hashable) -> str:
    """A text for a form that does not depend on the order in which its sets were filled."""
    if isinstance(form, frozenset):
        return str(sorted(map(_sort_key, form)))
    return str(list(map(_sort_key, form))) if isinstance(form, tuple) else str(canonical(form))

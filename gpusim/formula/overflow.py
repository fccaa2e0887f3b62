"""Rewrites a formula so that exponentials which cancel do not overflow first.

exp(u) / (1 + exp(u)) is near 1 for large u, but is computed as infinity over infinity. So within a
quotient or a logarithm, each part is held as a mantissa times exp(exponent), and the exponents are
subtracted before any is raised.
"""

from typing import NamedTuple

from gpusim.formula.expression import Expression, Operation, parts, substituted

MOST_PARTS = 250  # of the result, so that it has too few leaves to outgrow the kernels' stack


class Scaled(NamedTuple):
    """The function mantissa * exp(exponent)."""

    mantissa: Expression
    exponent: Expression = 0.0

    def over_exp(self, exponent: Expression) -> Expression:
        """A tree for this function divided by exp(exponent)."""
        if exponent == self.exponent:
            return self.mantissa
        return _tree("*", self.mantissa, _tree("exp", _tree("-", self.exponent, exponent)))


def without_overflow(expression: Expression) -> Expression:
    """The same function, with exponents subtracted in its quotients and logarithms.

    A part that would grow too long is left as it was written.
    """
    if not isinstance(expression, Operation):
        return expression
    scaled = [_scaled(argument) for argument in expression.arguments]
    if expression.name in ("/", "log", "log10") and all(each.exponent != 0 for each in scaled):
        rewritten = _scaled(expression).over_exp(0.0)
    else:
        rewritten = Operation(expression.name, tuple(map(without_overflow, expression.arguments)))
    return rewritten if _is_short(rewritten) else expression


def mantissa(expression: Expression) -> Expression:
    """A function with the same zeros as this one, but no exponential growth."""
    return _scaled(expression).mantissa


def _scaled(expression: Expression) -> Scaled:
    """A tree as a mantissa and an exponent, or all as mantissa if those would be too long."""
    scaled = _split(expression)
    return scaled if _is_short(Operation("*", scaled)) else Scaled(expression)


def _split(expression: Expression) -> Scaled:
    """The rule for each operation, such as a e^u * b e^w = a b e^(u + w)."""
    match expression:
        case Operation("exp", (exponent,)):
            return Scaled(1.0, exponent)
        case Operation("cosh" | "sinh" as name, (exponent,)):
            halves = Scaled(0.5, exponent), Scaled(0.5, _tree("*", -1.0, exponent))
            return _sum("+" if name == "cosh" else "-", *halves)
        case Operation("+" | "-" as name, (first, second)):
            return _sum(name, _scaled(first), _scaled(second))
        case Operation("*" | "/" as name, (first, second)):
            left, right = _scaled(first), _scaled(second)
            exponent = _tree("+" if name == "*" else "-", left.exponent, right.exponent)
            return Scaled(_tree(name, left.mantissa, right.mantissa), exponent)
        case Operation("^", (base, float(power))):
            left = _scaled(base)
            return Scaled(_tree("^", left.mantissa, power), _tree("*", power, left.exponent))
        case Operation("log" | "log10" as name, (argument,)):
            left = _scaled(argument)
            per_exponent = _tree(name, _tree("exp", 1.0))  # log(a e^u) = log(a) + log(e) u
            return Scaled(
                _tree("+", _tree(name, left.mantissa), _tree("*", per_exponent, left.exponent))
            )
    return Scaled(expression)


def _sum(sign: str, first: Scaled, second: Scaled) -> Scaled:
    """a e^u + b e^w = (a e^(u - m) + b e^(w - m)) e^m, with m = max(u, w). Or the difference."""
    is_alike = first.exponent == second.exponent
    larger = first.exponent if is_alike else _tree("max", first.exponent, second.exponent)
    return Scaled(_tree(sign, first.over_exp(larger), second.over_exp(larger)), larger)


def _tree(name: str, *arguments: Expression) -> Expression:
    """The tree of an operation on these arguments, simplified."""
    return substituted(Operation(name, arguments), {})


def _is_short(expression: Expression) -> bool:
    return sum(1 for _ in parts(expression)) <= MOST_PARTS

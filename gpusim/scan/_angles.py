"""Angles in radians, degrees or fractions of pi."""

import math
import re
from fractions import Fraction

_NUMBER = r"(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?"
_ANGLE = re.compile(
    rf"\+?(?P<factor>{_NUMBER})?(?P<pi>[*×·]?(?:pi|π))?(?:/(?P<divisor>{_NUMBER}))?"
    r"(?:(?P<degrees>°|deg|degs|degrees?)|rad|radians?)?"
)
_ROUNDED_RIGHT_ANGLES = {
    cut(math.pi / 2 * 10**digits) / 10**digits
    for digits in range(2, 8)
    for cut in (round, math.floor)
}


def radians(text: str) -> float:
    """The angle that a text such as "3*pi/8" or "45 deg" names."""
    # Spaces may stand anywhere but within a number.
    match = _ANGLE.fullmatch(re.sub(r"(?<![\d.]) | (?![\d.])", "", " ".join(text.lower().split())))
    if not match or not (match["factor"] or match["pi"]) or (match["pi"] and match["degrees"]):
        raise ValueError("not an angle")
    divisor = float(match["divisor"] or 1)
    if divisor == 0:
        raise ValueError("division by zero")
    size = float(match["factor"] or 1) / divisor
    if match["degrees"]:
        return exact(math.radians(size)) or math.radians(size)
    if match["pi"]:
        return exact(size * math.pi) or size * math.pi
    return size


def exact(angle: float) -> float | None:
    """The simple fraction of pi that an angle is, if any, as the same float however reached."""
    if not 0 < angle < math.tau:
        return None
    turns = Fraction(angle / math.pi).limit_denominator(18_000)
    fraction = turns.numerator * math.pi / turns.denominator
    return fraction if math.isclose(fraction, angle, rel_tol=1e-12) else None


def rod_if_meant(angle: float) -> float:
    """Exactly pi/2 for 1.57, 1.5708 and its other roundings."""
    is_rod = angle in _ROUNDED_RIGHT_ANGLES or abs(angle - math.pi / 2) < 1e-7
    return math.pi / 2 if is_rod else angle

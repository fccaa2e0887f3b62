"""The reading of one value of a key: a number, a count, an angle, a switch or a choice.

Each kind of value in `Values` has a `Scalar`, which checks it, puts it in normal form, and words
the refusal. A value is read as the user meant it: the float32 0.3 is 0.3, and "45 deg" is pi/4.
"""

import math
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from functools import cache, cached_property
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field, TypeAdapter

from gpusim.errors import InputError
from gpusim.messages import likely_name
from gpusim.model import DRIVES, KEYS
from gpusim.model.body import MOTIONS
from gpusim.model.keys import Values
from gpusim.model.reservoirs import MODELS
from gpusim.scan import _limits, _tolerances
from gpusim.scan._text import plain, shown

_NUMBER = r"(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?"
_ANGLE = re.compile(
    rf"\+?(?P<factor>{_NUMBER})?(?P<pi>[*×·]?(?:pi|π))?(?:/(?P<divisor>{_NUMBER}))?"
    r"(?:(?P<degrees>°|deg|degs|degrees?)|rad|radians?)?"
)
_FINEST_FRACTION = 18_000  # pi over this is a hundredth of a degree
# 1.57, 1.571, 1.5707, 1.5708, and so on to seven decimals.
_ROUNDED_RIGHT_ANGLES = {
    cut(math.pi / 2 * 10**digits) / 10**digits
    for digits in range(2, 8)
    for cut in (round, math.floor)
}


def radians(text: str) -> float:
    """The angle that a text such as "3*pi/8" or "45 deg" names."""
    # Spaces may stand anywhere but within a number.
    spaced = " ".join(text.lower().split())
    match = _ANGLE.fullmatch(re.sub(r"(?<![\d.]) | (?![\d.])", "", spaced))
    if not match or not (match["factor"] or match["pi"]) or (match["pi"] and match["degrees"]):
        raise ValueError("not an angle")
    divisor = float(match["divisor"] or 1)
    if divisor == 0:
        raise ValueError("division by zero")
    size = float(match["factor"] or 1) / divisor
    if match["degrees"]:
        return fraction_of_pi(math.radians(size)) or math.radians(size)
    if match["pi"]:
        return fraction_of_pi(size * math.pi) or size * math.pi
    return size


def fraction_of_pi(angle: float) -> float | None:
    """The simple fraction of pi that an angle is, as the same float however it was reached.

    None if it is no such fraction.
    """
    if not 0 < angle < math.tau:
        return None
    fraction = Fraction(angle / math.pi).limit_denominator(_FINEST_FRACTION)
    nearest = fraction.numerator * math.pi / fraction.denominator
    return nearest if math.isclose(nearest, angle, rel_tol=_tolerances.ARITHMETIC) else None


def as_typed(key: str, value: float, digits: int = 12) -> float:
    """A computed value of a key as a user would type it, so that `.sel` finds it.

    That is a whole number of disks, a simple fraction of pi, or else so many significant digits.
    """
    if KEYS[key].values == Values.DISK_COUNT:
        return round(value)
    if KEYS[key].values == Values.ANGLE and (angle := fraction_of_pi(value)):
        return angle
    return float(f"{value:.{digits}g}")


def rod_if_meant(angle: float) -> float:
    """Exactly pi/2 for 1.57, 1.5708 and its other roundings. Any other angle stays as it is."""
    is_rod = angle in _ROUNDED_RIGHT_ANGLES or abs(angle - math.pi / 2) < _tolerances.RIGHT_ANGLE
    return math.pi / 2 if is_rod else angle


def widened(value: Any) -> Any:
    """A float32 or float16 number or array in float64, with 0.3 in place of 0.30000001192."""
    array = value.__array__() if hasattr(value, "__array__") else None
    if array is None or array.dtype not in (np.float32, np.float16):
        return value
    decimals = np.reshape([_decimal(number) for number in array.flat], array.shape)
    if decimals.size <= 2:
        return decimals
    smallest, next_smallest, *_, largest = np.sort(np.abs(decimals), axis=None)
    # Arithmetic leaves one value near zero, far below the next, unlike a logarithmic axis.
    noise = _tolerances.SINGLE_PRECISION * largest
    is_alone = smallest < noise < _tolerances.SINGLE_ZERO_BESIDE_NEXT * next_smallest
    was_typed = float(f"{smallest:.3g}") == smallest  # such as 1e-9
    if is_alone and not was_typed:
        decimals[np.abs(decimals) == smallest] = 0.0
    return decimals


def as_meant(value: Any) -> Any:
    """The decimal that a widened float32 stands for: 0.3 for 0.30000001192.

    Old stores have such values on their axes. Any other value is returned as it is.
    """
    fits_float32 = isinstance(value, float) and abs(value) < 1e38
    if fits_float32 and float(np.float32(value)) == value:
        return _decimal(np.float32(value))
    return value


def _decimal(number: np.floating[Any]) -> float:
    """The shortest decimal that a float32 or float16 stands for."""
    value = float(number)
    if number.dtype == np.float32 and float(f"{value:.9g}") == value:  # 1/4096 lost nothing
        return value
    short = float(f"{value:.3g}")
    if math.isclose(short, value, rel_tol=_tolerances.SINGLE_PRECISION):
        return short
    return float(str(number))


def _number_hint(value: Any) -> str:
    """Advice on a number that was refused, or "" if there is none."""
    if shown(value).strip('"+-').lower() in ("nan", "inf", "infinity"):
        return "Give a finite number, or remove the key to get its default."
    if isinstance(value, str):
        if re.search(r"\d,\d", value):
            return "Write decimals with a point, and no thousands separator."
        if re.search(r"\d[ ;]+-?\d", value):
            return "Separate a list's values with commas, and use no thousands separator."
        return "Write a plain number such as 0.5 or 1e4."
    if isinstance(value, int | float) and abs(value) > _limits.MAGNITUDE:
        return "Choose a smaller value, or units in which it is nearer 1."
    if isinstance(value, float) and 0 < value < 1 / _limits.MAGNITUDE:
        return "Choose a larger value, or units in which it is nearer 1."
    return ""


@dataclass(frozen=True)
class Scalar:
    """One kind of value: how to read it, and what to say if it cannot be read."""

    annotation: Any  # the type that pydantic checks a value against
    expected: str  # the words after "must be"
    hint: Callable[[Any], str] = _number_hint  # advice on a value that was refused

    @cached_property
    def _adapter(self) -> TypeAdapter[Any]:
        return TypeAdapter(self.annotation)

    def parse(self, value: Any, label: str) -> Any:
        """The value in its normal form. `label` says where the user wrote it."""
        value = plain(value).strip() if isinstance(value, str) else native(widened(value))
        try:
            parsed = self._adapter.validate_python(value)
        except ValueError:
            message = f"{label} must be {self.expected}, not {shown(value)}. {self.hint(value)}"
            raise InputError(message.strip()) from None
        return parsed + 0.0 if isinstance(parsed, float) else parsed  # no -0.0


def native(value: Any) -> Any:
    """A NumPy, pandas or xarray value as Python's own numbers and lists."""
    return value.__array__().tolist() if hasattr(value, "__array__") else value


def _number(value: Any) -> Any:
    """A number, or the number that a text spells. Whole numbers keep all their digits."""
    if isinstance(value, bool):
        raise ValueError("true and false are not numbers")
    if isinstance(value, str):
        with suppress(ValueError):
            return int(value)
        return float(value)
    return value


def _real(expected: str, least: float, most: float = _limits.MAGNITUDE) -> Scalar:
    """The kind of value that is a finite number from `least` to `most`."""
    field = Field(ge=least, le=most, allow_inf_nan=False)
    return Scalar(Annotated[float, field, BeforeValidator(_number)], expected)


@cache
def _positive(factors: int) -> Scalar:
    """The kind of value that is positive, and is a product of so many masses, lengths and times.

    Each factor may have the whole range of `_limits.MAGNITUDE`.
    """
    most = _limits.MAGNITUDE**factors
    power = round(math.log10(most))
    return _real(f"a positive number, from 1e-{power} to 1e{power}", 1 / most, most)


def _count(value: Any) -> Any:
    """A count as an int, even if np.geomspace(50, 800, 5) has made it 199.99999999999994."""
    number = _number(value)
    if not (isinstance(number, float) and math.isfinite(number)):
        return number
    is_whole = math.isclose(number, round(number), rel_tol=_tolerances.ARITHMETIC)
    return round(number) if is_whole else number


def whole(least: int, most: int) -> Scalar:
    """The kind of value that is a whole number from `least` to `most`."""
    return Scalar(
        Annotated[int, Field(ge=least, le=most), BeforeValidator(_count)],
        f"a whole number from {least} to {most:,}",
        lambda value: _number_hint(value) if isinstance(value, str) else "",
    )


def _lower_case(value: Any) -> Any:
    return value.lower() if isinstance(value, str) else value


def _angle(value: Any) -> Any:
    """An angle in radians, from a number or a text."""
    angle = radians(value) if isinstance(value, str) else _number(value)
    return rod_if_meant(angle) if isinstance(angle, float) else angle


def _angle_hint(value: Any) -> str:
    with suppress(ValueError, TypeError, OverflowError):
        if math.pi / 2 < float(value) <= 90:
            return f'A bare number is in radians: for degrees write "{float(value):g} deg".'
    if isinstance(value, str) and re.search(r"\d,\d", value):
        return _number_hint(value)
    return 'It is half the apex angle: write radians, "pi/4" or "45 deg".'


def _choice(names: list[str], short_forms: dict[str, str]) -> Scalar:
    """The kind of value that is one of these names, whatever its case, dashes and spaces."""

    def letters(text: Any) -> str:
        return re.sub(r"[-_\s]", "", text).lower() if isinstance(text, str) else ""

    spellings = {letters(name): name for name in names} | short_forms

    def choose(value: Any) -> str:
        if letters(value) not in spellings:
            raise ValueError("unknown choice")
        return spellings[letters(value)]

    def hint(value: Any) -> str:
        close = likely_name(letters(value), spellings)
        return f'Did you mean "{spellings[close]}"?' if close else ""

    expected = "one of " + ", ".join(map(shown, names))
    return Scalar(Annotated[str, BeforeValidator(choose)], expected, hint)


REAL = _real("a number from -1e36 to 1e36", -_limits.MAGNITUDE)
NON_NEGATIVE = _real("a number from 0 to 1e36", 0)
FRACTION = Scalar(
    Annotated[float, Field(ge=0, le=1), BeforeValidator(_number)], "a number from 0 to 1"
)
TEXT = Scalar(
    Annotated[str, Field(coerce_numbers_to_str=True)], 'a text such as "-a*v"', lambda _: ""
)
SWITCH = Scalar(bool, "true or false", lambda _: "")
SWITCH_OR_ALWAYS = Scalar(
    Annotated[bool | Literal["always"], BeforeValidator(_lower_case)],
    'true, false or "always"',
    lambda _: "",
)
ANGLE = Scalar(
    Annotated[float, Field(ge=1 / _limits.MAGNITUDE, le=math.pi / 2), BeforeValidator(_angle)],
    "an angle above 0 and up to 90 deg",
    _angle_hint,
)
_SHORT_KINDS = {each.short_name.lower(): name for name, each in DRIVES.items() if each.short_name}
_SCALARS = {
    Values.REAL: REAL,
    Values.NON_NEGATIVE: NON_NEGATIVE,
    Values.FRACTION: FRACTION,
    Values.ANGLE: ANGLE,
    Values.DISK_COUNT: whole(1, _limits.DISKS),
    Values.REPLICA_COUNT: whole(1, _limits.REPLICAS),
    Values.BIN_COUNT: whole(0, _limits.FIELD_BINS),
    Values.SEED: whole(0, _limits.SEED),
    Values.SWITCH: SWITCH,
    Values.SWITCH_OR_ALWAYS: SWITCH_OR_ALWAYS,
    Values.TEXT: TEXT,
    Values.MODEL: _choice(list(MODELS), {}),
    Values.MOTION: _choice(list(MOTIONS), {}),
    Values.KIND: _choice(list(DRIVES), _SHORT_KINDS),
}


def scalar_of(key: str) -> Scalar:
    """The kind of one value of a key."""
    if KEYS[key].values is Values.POSITIVE:
        factors = sum(map(abs, KEYS[key].dimension))
        return _positive(max(factors, 1))
    return _SCALARS[KEYS[key].values]

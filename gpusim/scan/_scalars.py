"""The types of single values, each with the words that describe it in a message."""

import math
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, TypeAdapter

from gpusim.errors import InputError
from gpusim.messages import likely_name
from gpusim.model import DRIVES, KEYS
from gpusim.model.body import MOTIONS
from gpusim.model.keys import Values
from gpusim.model.reservoirs import MODELS
from gpusim.scan import _angles, _limits
from gpusim.scan._single import widened
from gpusim.scan._text import plain, shown


def _number_hint(value: Any) -> str:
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
    annotation: Any
    expected: str
    hint: Callable[[Any], str] = _number_hint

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
    """NumPy, pandas and xarray values as Python's own."""
    return value.__array__().tolist() if hasattr(value, "__array__") else value


def _number(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("true and false are not numbers")
    if isinstance(value, str):
        with suppress(ValueError):
            return int(value)
        return float(value)
    return value


def _real(expected: str, least: float, most: float = _limits.MAGNITUDE) -> Scalar:
    field = Field(ge=least, le=most, allow_inf_nan=False)
    return Scalar(Annotated[float, field, BeforeValidator(_number)], expected)


@cache
def _positive(factors: int) -> Scalar:
    """A product of this many masses, lengths and times, each of which has the usual range."""
    most = _limits.MAGNITUDE**factors
    power = round(math.log10(most))
    return _real(f"a positive number, from 1e-{power} to 1e{power}", 1 / most, most)


def _count(value: Any) -> Any:
    """np.geomspace(50, 800, 5) holds 199.99999999999994."""
    number = _number(value)
    if isinstance(number, float) and math.isfinite(number):
        return round(number) if math.isclose(number, round(number), rel_tol=1e-12) else number
    return number


def whole(least: int, most: int) -> Scalar:
    return Scalar(
        Annotated[int, Field(ge=least, le=most), BeforeValidator(_count)],
        f"a whole number from {least} to {most:,}",
        lambda value: _number_hint(value) if isinstance(value, str) else "",
    )


def _angle(value: Any) -> Any:
    angle = _angles.radians(value) if isinstance(value, str) else _number(value)
    return _angles.rod_if_meant(angle) if isinstance(angle, float) else angle


def _angle_hint(value: Any) -> str:
    with suppress(ValueError, TypeError, OverflowError):
        if math.pi / 2 < float(value) <= 90:
            return f'A bare number is in radians: for degrees write "{float(value):g} deg".'
    if isinstance(value, str) and re.search(r"\d,\d", value):
        return _number_hint(value)
    return 'It is half the apex angle: write radians, "pi/4" or "45 deg".'


def _choice(names: list[str], short_forms: dict[str, str]) -> Scalar:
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
    Values.TEXT: TEXT,
    Values.MODEL: _choice(list(MODELS), {}),
    Values.MOTION: _choice(list(MOTIONS), {}),
    Values.KIND: _choice(list(DRIVES), _SHORT_KINDS),
}


def scalar_of(key: str) -> Scalar:
    """The type of one value of a key."""
    if KEYS[key].values is Values.POSITIVE:
        return _positive(max(sum(map(abs, KEYS[key].dimension)), 1))
    return _SCALARS[KEYS[key].values]

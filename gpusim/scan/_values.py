"""One key's value in normal form: a scalar, a tuple for an axis, an outline, or a table."""

from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from gpusim.errors import InputError
from gpusim.model import KEYS
from gpusim.model.keys import Values
from gpusim.scan import _limits, _scalars
from gpusim.scan._names import check_name, resolve_key
from gpusim.scan._outline import parse_outline, parse_place, parse_shapes
from gpusim.scan._scalars import NON_NEGATIVE, REAL, SWITCH, native, scalar_of, whole, widened
from gpusim.scan._text import shown

NOISE = 2e-15  # of an axis's largest value: a few roundings

_ENDS = ("start", "stop")
_RANGE_FORM = "A range is {start = ..., stop = ..., num = ...}, and may add log = true."
_RANGE_LENGTH = whole(1, _limits.GRID_POINTS)


def parse_keys(
    items: Iterable[tuple[str, Any]], table: str | None = None, prefix: str = ""
) -> dict[str, Any]:
    """Checked values under their keys' proper names. None, which unsets a key, is kept."""
    values: dict[str, Any] = {}
    for written, value in items:
        name = resolve_key(written, table, prefix)
        label = f"{prefix}[{table}] {name}" if table else prefix + name
        if name in values:
            raise InputError(f"{label} is given twice, as letter case is ignored. Remove one.")
        parse = _parse_constants if name == "parameters" else partial(_parse, name)
        values[name] = None if value is None else parse(value, label)
    return values


def _parse_constants(table: Any, label: str) -> dict[str, Any]:
    if not isinstance(table, Mapping):
        raise InputError(
            f"{label} must be a table of names and values, such as {{a = 0.1}}, not {shown(table)}."
        )
    return {
        check_name(name, label): None
        if value is None
        else _parse("parameters", value, f"{label}.{name}")
        for name, value in table.items()
    }


def _parse(name: str, value: Any, label: str) -> Any:
    if getattr(value, "size", 0) > _limits.GRID_POINTS:
        raise _too_long(label)
    if KEYS[name].values == Values.OUTLINE:
        is_named = isinstance(value, Mapping) and KEYS[name].can_scan
        return (parse_shapes if is_named else parse_outline)(native(value), label)
    value = native(widened(value))
    if KEYS[name].values == Values.PLACE:
        return parse_place(value, label)
    if isinstance(value, str | bytes) or not isinstance(value, Sequence | Mapping):
        return scalar_of(name).parse(value, label)
    if not (KEYS[name].can_scan or name == "parameters"):
        raise InputError(
            f"{label} cannot be a list or a range. Give one value, with no comma in it."
        )
    if isinstance(value, Mapping):
        value = _expand_range(name, value, label)
    if value[_limits.GRID_POINTS :]:
        raise _too_long(label)
    if not value:
        raise InputError(f"{label} is an empty list. Give at least one value, or remove the key.")
    axis = tuple(scalar_of(name).parse(item, label) for item in value)
    if isinstance(axis[0], float):
        axis = _without_noise(name, axis)
    _refuse_repeats(axis, label)
    return axis


def _without_noise(name: str, axis: tuple[float, ...]) -> tuple[float, ...]:
    """The values that were meant, where arithmetic has left them a few roundings off.

    np.linspace(-0.1, 0.2, 4) holds 1.4e-17 and 0.10000000000000003. A third stays as it is.
    """
    sizes = sorted(map(abs, axis))
    scale = sizes[-1] if scalar_of(name) in (REAL, NON_NEGATIVE) else 0.0
    # Alone near zero, unlike the low end of a logarithmic axis.
    has_zero = len(axis) > 2 and sizes[0] < min(100 * NOISE * scale, 1e-9 * sizes[1])

    def meant(value: float) -> float:
        if has_zero and abs(value) == sizes[0]:
            return 0.0
        short = (KEYS[name].values == Values.ANGLE and _scalars.exact(value)) or float(
            f"{value:.9g}"
        )
        return short if abs(short - value) <= min(NOISE * sizes[-1], 1e-13 * abs(value)) else value

    return tuple(map(meant, axis))


def _too_long(label: str) -> InputError:
    return InputError(f"{label} has over {_limits.GRID_POINTS:,} values, the limit. Use fewer.")


def _refuse_repeats(axis: tuple[Any, ...], label: str) -> None:
    seen = set()
    for text in map(shown, axis):  # to 12 digits, like a point's random key
        if text in seen:
            raise InputError(f"{label} holds {text} twice. An axis needs distinct values.")
        seen.add(text)


def _expand_range(name: str, written: Mapping[Any, Any], label: str) -> list[Any]:
    if isinstance(KEYS[name].default, str):
        raise InputError(f"{label} cannot be a range. List its values in square brackets.")
    fields = _range_fields(written, label)
    start, stop = (scalar_of(name).parse(fields[end], f"{label}.{end}") for end in _ENDS)
    count = _RANGE_LENGTH.parse(fields["num"], f"{label}.num")
    if (count == 1) != (start == stop):
        raise InputError(
            f"{label} cannot run from {shown(start)} to {shown(stop)} with num = {count}. "
            "A range includes both ends: use different ends and num = 2 or more."
        )
    if not SWITCH.parse(fields.get("log", False), f"{label}.log"):
        values = np.linspace(start, stop, count)
        # Rounding relative to the ends removes the noise at and near a zero crossing.
        decimals = 13 - int(np.log10(max(abs(start), abs(stop), 1e-99)))
        values[1:-1] = [round(value, decimals) for value in values[1:-1].tolist()]
    elif start * stop > 0:
        values = np.geomspace(start, stop, count)
    else:
        raise InputError(f"{label} has log = true, so start and stop need one sign, and not 0.")
    return [_clean(name, value) for value in values.tolist()]


def _range_fields(written: Mapping[Any, Any], label: str) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for field, value in written.items():
        folded = str(field).lower()
        if folded in fields or folded not in (*_ENDS, "num", "log"):
            raise InputError(f"{label} has an unexpected {shown(field)}. {_RANGE_FORM}")
        fields[folded] = value
    for field in (*_ENDS, "num"):
        if field not in fields:
            raise InputError(f'{label} has no "{field}". {_RANGE_FORM}')
    return fields


def _clean(name: str, value: float) -> float:
    """The value as a user would type it, so that `.sel` finds it."""
    if KEYS[name].values == Values.DISK_COUNT:
        return round(value)
    return (KEYS[name].values == Values.ANGLE and _scalars.exact(value)) or float(f"{value:.12g}")

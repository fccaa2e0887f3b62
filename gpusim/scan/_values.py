"""The reading of a key's whole value: a scalar, an axis, a formula, an outline or some constants.

An axis is written as a list or a range, and its normal form is a tuple.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from gpusim.errors import InputError
from gpusim.model import KEYS
from gpusim.model.keys import Values
from gpusim.scan import _limits, _tolerances
from gpusim.scan._followers import NUMBER_KEYS, KeyFormula, read_formula
from gpusim.scan._names import check_name, resolve_key
from gpusim.scan._outline import parse_outline, parse_place, parse_shapes
from gpusim.scan._scalars import (
    NON_NEGATIVE,
    REAL,
    SWITCH,
    as_typed,
    native,
    scalar_of,
    whole,
    widened,
)
from gpusim.scan._text import plain, shown

_ENDS = ("start", "stop")
_RANGE_FORM = "A range is {start = ..., stop = ..., num = ...}, and may add log = true."
_RANGE_LENGTH = whole(1, _limits.GRID_POINTS)


def parse_keys(
    items: Iterable[tuple[str, Any]], table: str | None = None, prefix: str = ""
) -> dict[str, Any]:
    """Checked values under their keys' proper names. None, which unsets a key, is kept.

    `table` is the one that they were written under, if any. `prefix` starts each message.
    """
    values: dict[str, Any] = {}
    for written, value in items:
        name = resolve_key(written, table, prefix)
        label = f"{prefix}[{table}] {name}" if table else prefix + name
        if name in values:
            raise InputError(f"{label} is given twice, as letter case is ignored. Remove one.")
        if value is None:
            values[name] = None
        elif name == "parameters":
            values[name] = _parse_constants(value, label)
        else:
            values[name] = _parse(name, value, label)
    return values


def _parse_constants(table: Any, label: str) -> dict[str, Any]:
    """The key `parameters`: a value or an axis for each of a formula's constants."""
    if not isinstance(table, Mapping):
        raise InputError(
            f"{label} must be a table of names and values, such as {{a = 0.1}}, not {shown(table)}."
        )
    constants = {}
    for name, value in table.items():
        check_name(name, label)
        constants[name] = None if value is None else _parse("parameters", value, f"{label}.{name}")
    return constants


def _parse(name: str, value: Any, label: str) -> Any:
    """The normal form of one key's value. `label` says where the user wrote it."""
    if getattr(value, "size", 0) > _limits.GRID_POINTS:
        raise _too_long(label)
    if KEYS[name].values == Values.OUTLINE:
        if isinstance(value, Mapping) and KEYS[name].can_scan:
            return parse_shapes(native(value), label)
        return parse_outline(native(value), label)
    value = native(widened(value))
    if KEYS[name].values == Values.PLACE:
        return parse_place(value, label)
    if isinstance(value, str | bytes) or not isinstance(value, Sequence | Mapping):
        return _parse_one(name, value, label)
    return _parse_axis(name, value, label)


def _parse_one(name: str, value: Any, label: str) -> Any:
    """One value, or the formula by which a key follows others."""
    if isinstance(value, KeyFormula):  # from --set, on its way into a scan
        return value
    try:
        return scalar_of(name).parse(value, label)
    except InputError:
        may_follow = isinstance(value, str) and name in (*NUMBER_KEYS, "parameters")
        if may_follow and (formula := read_formula(name, plain(value), label)):
            return formula
        raise


def _parse_axis(name: str, value: Sequence[Any] | Mapping[Any, Any], label: str) -> tuple[Any, ...]:
    """The distinct values of a list or a range, in the order given."""
    if not (KEYS[name].can_scan or name == "parameters"):
        raise InputError(
            f"{label} cannot be a list or a range. Give one value, with no comma in it."
        )
    if isinstance(value, Mapping):
        value = _expand_range(name, value, label)
    if value[_limits.GRID_POINTS :]:  # len() overflows on a vast range()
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
    smallest, largest = sizes[0], sizes[-1]
    has_zero = (
        scalar_of(name) in (REAL, NON_NEGATIVE)
        and len(axis) > 2
        and smallest < _tolerances.ZERO_BESIDE_LARGEST * largest
        and smallest < _tolerances.ZERO_BESIDE_NEXT * sizes[1]
    )

    def meant(value: float) -> float:
        if has_zero and abs(value) == smallest:
            return 0.0
        short = as_typed(name, value, digits=9)
        noise = min(_tolerances.AXIS_NOISE * largest, _tolerances.VALUE_NOISE * abs(value))
        return short if abs(short - value) <= noise else value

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
    """The values of a range such as {start = 1, stop = 5, num = 9}."""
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
    return [as_typed(name, value) for value in values.tolist()]


def _range_fields(written: Mapping[Any, Any], label: str) -> dict[str, Any]:
    """A range's fields, under their names in lower case."""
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

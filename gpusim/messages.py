"""Text to and from users: misspelt names, times, sizes, estimates, and a log without repeats."""

import logging
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from decimal import ROUND_FLOOR, Context
from typing import Any

from gpusim.errors import InputError

# In a shorter name, one other letter often makes another word: cos and cosh, sleep and sweep.
LONG_NAME = 6
MOST_PLACES = 12  # grid points that a sentence lists

_SECONDS = {"d": 86400, "h": 3600, "m": 60, "s": 1}
_NUMBER = r"\d+\.?\d*(?:e[+-]?\d+)?|\.\d+"
_TIME_PART = rf"({_NUMBER})\s*(days?|d|hours?|h|minutes?|min|m|seconds?|sec|s)\s*"


def likely_name(written: str, names: Iterable[str]) -> str | None:
    """The one name that `written` is a slip for, in any letter case. None if in doubt."""
    word, names = written.lower(), list(names)
    found = {name for name in names if name.lower() == word}
    found = found or {name for name in names if _is_slip(word, name.lower())}
    return found.pop() if len(found) == 1 else None


def _is_slip(word: str, name: str) -> bool:
    """Whether `word` is `name` but for a plural or one slip of the fingers."""
    if min(len(word), len(name)) < 3:
        return False
    if word in (f"{name}s", f"{name}es") or name == f"{word}s":
        return True
    start = _shared_letters(word, name)
    end = _shared_letters(word[start:][::-1], name[start:][::-1])
    # What was typed and what was due, between the beginning and the end that they share.
    typed, due = word[start : len(word) - end], name[start : len(name) - end]
    if min(len(word), len(name)) >= LONG_NAME and max(len(typed), len(due)) == 1:
        return not (typed + due).isdigit()  # one letter is added, missing or wrong
    is_swapped = len(typed) == 2 and typed == due[::-1]
    is_doubled = not due and start > 0 and typed == name[start - 1]
    is_missing = not typed and len(due) == 1 and start > 0 and (end > 0 or due == name[start - 1])
    return is_swapped or is_doubled or is_missing


def _shared_letters(first: str, second: str) -> int:
    """How many letters both words begin with."""
    differing = (at for at, (a, b) in enumerate(zip(first, second, strict=False)) if a != b)
    return next(differing, min(len(first), len(second)))


def digits_to_tell_apart(values: Iterable[object], least: int) -> int:
    """The fewest significant digits with which no two different numbers among these look alike."""
    numbers = {value for value in values if isinstance(value, int | float)}
    for digits in range(least, 17):
        if len({f"{number:.{digits}g}" for number in numbers}) == len(numbers):
            return digits
    return 17


@contextmanager
def saying_nothing_twice() -> Iterator[None]:
    """Drop repeated log messages. Several runs would each give the same backend and advice."""
    log, said = logging.getLogger("gpusim"), set()

    def is_new(record: logging.LogRecord) -> bool:
        is_repeat = record.getMessage() in said
        said.add(record.getMessage())
        return not is_repeat

    log.addFilter(is_new)
    try:
        yield
    finally:
        log.removeFilter(is_new)


def parse_seconds(value: float | str, name: str) -> float:
    """Seconds from 90, "90s", "90m", "1h30m", "2d", "HH:MM:SS" or "D-HH:MM:SS"."""
    text = str(value).strip().lower()
    seconds = math.nan
    if re.fullmatch(_NUMBER, text):
        seconds = float(text)
    elif re.fullmatch(f"(?:{_TIME_PART})+", text):
        seconds = sum(
            float(count) * _SECONDS[unit[0]] for count, unit in re.findall(_TIME_PART, text)
        )
    elif clock := re.fullmatch(r"(?:(\d+)-)?(\d+):([0-5]?\d):([0-5]?\d)", text):
        parts = zip(clock.groups("0"), _SECONDS.values(), strict=True)
        seconds = sum(float(count) * unit for count, unit in parts)
    if not 0 < seconds < math.inf:
        raise InputError(
            f"{name} must be a positive time, such as 600 (seconds), 90m, 12h or 12:00:00, "
            f'not "{value}".'
        )
    return seconds


def format_seconds(seconds: float) -> str:
    """Such as "4.2 s", "35 min" or "2.5 days"."""
    for unit, length, below in (("s", 1, 100), ("min", 60, 100), ("h", 3600, 48)):
        if seconds < below * length:
            decimals = 1 if seconds < 10 * length else 0
            return f"{seconds / length:.{decimals}f} {unit}"
    return f"{seconds / 86400:,.1f} days"


def format_bytes(size: float) -> str:
    for unit in ("kB", "MB", "GB"):
        size /= 1000
        if size < 999.5:
            return f"{size:.3g} {unit}"
    return f"{size / 1000:,.1f} TB"


def format_limit(most: float, digits: int) -> str:
    """An upper limit to so many digits. It is rounded down, so that a user may type it in."""
    rounded = Context(prec=digits, rounding=ROUND_FLOOR).create_decimal(repr(float(most)))
    return f"{float(rounded):g}"


def format_places(places: Sequence[Mapping[str, Any]]) -> str:
    """Grid points, by their scanned keys: "mass = 5, 20" or "(mass, kT) = (5, 1), (5, 2)"."""

    def joined(items: Iterable[Any]) -> str:
        texts = [f"{item:.6g}" if isinstance(item, float) else str(item) for item in items]
        return texts[0] if len(texts) == 1 else f"({', '.join(texts)})"

    listed = ", ".join(joined(place.values()) for place in places[:MOST_PLACES])
    others = f" and {len(places) - MOST_PLACES:,} more" if len(places) > MOST_PLACES else ""
    return f"{joined(places[0])} = {listed}{others}"


def format_estimate(value: float, error: float) -> str:
    """0.00385(12) for 0.00385 with an error of 0.00012."""
    if error <= 1e-9 * abs(value):
        return f"{value:.6g}"
    # The powers of ten of the error's second digit, and of the first digit that is printed.
    last_digit = int(f"{error:.1e}".partition("e")[2]) - 1
    leading_digit = math.floor(math.log10(max(abs(value), error)))
    needs_exponent = last_digit > 0 or leading_digit < -4
    power = leading_digit if needs_exponent else 0
    digits = f"{value / 10.0**power:z.{power - last_digit}f}({error / 10.0**last_digit:.0f})"
    return f"{digits}e{power}" if power else digits

"""Lengths of time, sizes and estimates, as people write them."""

import math
import re

from gpusim.errors import InputError

_SECONDS = {"d": 86400, "h": 3600, "m": 60, "s": 1}
_NUMBER = r"\d+\.?\d*(?:e[+-]?\d+)?|\.\d+"
_PART = rf"({_NUMBER})\s*(days?|d|hours?|h|minutes?|min|m|seconds?|sec|s)\s*"


def parse_seconds(value: float | str, name: str) -> float:
    """Seconds from 90, "90s", "90m", "1h30m", "2d", "HH:MM:SS" or "D-HH:MM:SS"."""
    text = str(value).strip().lower()
    seconds = math.nan
    if re.fullmatch(_NUMBER, text):
        seconds = float(text)
    elif re.fullmatch(f"(?:{_PART})+", text):
        seconds = sum(float(count) * _SECONDS[unit[0]] for count, unit in re.findall(_PART, text))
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
    for unit, length, below in (("s", 1, 100), ("min", 60, 100), ("h", 3600, 48)):
        if seconds < below * length:
            return f"{seconds / length:.{1 if seconds < 10 * length else 0}f} {unit}"
    return f"{seconds / 86400:,.1f} days"


def format_bytes(size: float) -> str:
    for unit in ("kB", "MB", "GB"):
        size /= 1000
        if size < 999.5:
            return f"{size:.3g} {unit}"
    return f"{size / 1000:,.1f} TB"


def format_estimate(value: float, error: float) -> str:
    """0.00385(12) for 0.00385 with an error of 0.00012."""
    if error <= 1e-9 * abs(value):
        return f"{value:.6g}"
    last_digit = int(f"{error:.1e}".partition("e")[2]) - 1
    leading_digit = math.floor(math.log10(max(abs(value), error)))
    power = 0 if last_digit <= 0 and leading_digit >= -4 else leading_digit
    digits = f"{value / 10.0**power:z.{power - last_digit}f}({error / 10.0**last_digit:.0f})"
    return f"{digits}e{power}" if power else digits

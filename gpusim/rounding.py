"""When two numbers are the same but for rounding."""

from typing import Any


def canonical(value: Any) -> Any:
    """To twelve digits, so that a value from a range and the same value typed out agree."""
    return f"{value + 0.0:.12g}" if isinstance(value, int | float) else value

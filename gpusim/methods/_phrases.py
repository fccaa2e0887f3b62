"""Lists and numbers, as a sentence has them."""

from collections.abc import Callable, Hashable, Iterable
from typing import TypeVar

from gpusim.messages import digits_to_tell_apart

Item = TypeVar("Item")
Kind = TypeVar("Kind", bound=Hashable)

MOST_LISTED = 6  # values; more are given as a range
DIGITS = 6  # significant, unless more are needed to tell two values apart


def listed(parts: Iterable[str], last: str = "and") -> str:
    """The parts as "a, b and c", each once."""
    *others, final = dict.fromkeys(parts)
    return f"{', '.join(others)} {last} {final}" if others else final


def numbers(values: Iterable[float | None], unit: str = "") -> str:
    """The values that a quantity takes over the grid: "20", "5 or 20", or "1 to 9 (17 values)"."""
    distinct = sorted({float(f"{value:.12g}") for value in values if value is not None})
    digits = digits_to_tell_apart(distinct, DIGITS)
    texts = [number(value, digits) + unit for value in distinct]
    if len(texts) > MOST_LISTED:
        return f"{texts[0]} to {texts[-1]} ({len(texts)} values)"
    return listed(texts, "or")


def number(value: float, digits: int = DIGITS) -> str:
    is_whole = float(value).is_integer() and abs(value) < 1e9
    return f"{int(value)}" if is_whole else f"{value:.{digits}g}"


def grouped(items: Iterable[Item], kind_of: Callable[[Item], Kind]) -> dict[Kind, list[Item]]:
    """The items under their kinds, which are in the order of their first appearance."""
    groups: dict[Kind, list[Item]] = {}
    for item in items:
        groups.setdefault(kind_of(item), []).append(item)
    return groups


def sentence(clause: str) -> str:
    return f"{clause[0].upper()}{clause[1:]}."


def alternatives(clauses: Iterable[str]) -> str:
    """One sentence from clauses that hold at different grid points."""
    return sentence("; in other runs, ".join(dict.fromkeys(clauses)))


def where(holds: Iterable[bool], clause: str) -> list[str]:
    """A sentence on what holds in every run or in some, or none if it holds in no run.

    `holds` must have one answer for each run, and not one for each of a run's reservoirs.
    """
    found = set(holds)
    if True not in found:
        return []
    return [sentence(f"in some runs, {clause}" if False in found else clause)]


def plural(word: str, count: int) -> str:
    return word if count == 1 else f"{word}s"

"""What messages and labels share: hints at misspelt names, digits, and a log without repeats."""

import logging
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

# In a shorter name, one other letter often makes another word: cos and cosh, sleep and sweep.
LONG_NAME = 6


def likely_name(written: str, names: Iterable[str]) -> str | None:
    """The one name that `written` is a slip for, in any letter case. None if in doubt."""
    word, names = written.lower(), list(names)
    found = {name for name in names if name.lower() == word}
    found = found or {name for name in names if _is_slip(word, name.lower())}
    return found.pop() if len(found) == 1 else None


def _is_slip(word: str, name: str) -> bool:
    if min(len(word), len(name)) < 3:
        return False
    if word in (f"{name}s", f"{name}es") or name == f"{word}s":
        return True
    start = _shared_letters(word, name)
    end = _shared_letters(word[start:][::-1], name[start:][::-1])
    typed, due = word[start : len(word) - end], name[start : len(name) - end]
    if min(len(word), len(name)) >= LONG_NAME and max(len(typed), len(due)) == 1:
        return not (typed + due).isdigit()  # one letter is added, missing or wrong
    is_swapped = len(typed) == 2 and typed == due[::-1]
    is_doubled = not due and start > 0 and typed == name[start - 1]
    is_missing = not typed and len(due) == 1 and start > 0 and (end > 0 or due == name[start - 1])
    return is_swapped or is_doubled or is_missing


def _shared_letters(first: str, second: str) -> int:
    """How many both begin with."""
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
    """Every run would announce the same backend, and give the same advice."""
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

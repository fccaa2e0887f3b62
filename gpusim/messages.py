"""The log of a command that makes many runs."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager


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

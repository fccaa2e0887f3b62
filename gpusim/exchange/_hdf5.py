"""A file for HDF5 to write to. HDF5 crashes the interpreter if the disk fills under it."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any


class ShieldedFile(io.FileIO):
    """Hides a failed write from HDF5, which can then close the file, and keeps it for `check`."""

    failure: OSError | None = None

    def write(self, content: Any) -> int:
        rest = memoryview(content).cast("B")
        size = len(rest)
        with self._keeping_failure():
            while rest and not self.failure:
                rest = rest[super().write(rest) :]
        return size

    def truncate(self, size: int | None = None) -> int:
        with self._keeping_failure():
            return super().truncate(size)
        return 0

    def check(self) -> None:
        if self.failure:
            raise self.failure

    @contextmanager
    def _keeping_failure(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self.failure = self.failure or error


@contextmanager
def shielded(path: Path) -> Iterator[ShieldedFile]:
    """A new file. A failed write is raised at the end, in place of whatever it led to."""
    with ShieldedFile(path, "w+") as file:
        try:
            yield file
        finally:
            file.check()

"""Compiled code on disk. Whatever happens to it, the worst outcome is compiling again."""

import hashlib
import os
import pickle
import sys
import tempfile
import uuid
from contextlib import nullcontext, suppress
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

from numba.core.serialize import dumps

COMPILERS = (
    "numba",
    "llvmlite",
    "numba-cuda",
    "nvidia-nvvm",
    "nvidia-nvjitlink",
    "nvidia-cuda-nvcc-cu12",
    "nvidia-nvjitlink-cu12",
)
CHECKSUM_BYTES = 32


def enable_caching(kernel: Any, config: Any, variant: str = "") -> None:
    """Keep a kernel's code on disk. A folder that cannot be written to is still read.

    `variant` names whatever changes the code without numba's knowledge.
    """
    folder = cache_folder()
    if folder is None or not hasattr(kernel, "_cache"):
        return
    # numba refuses unless it can make a folder of its own somewhere, which then stays empty.
    no_cache = kernel._cache
    usual, is_writable = config.CACHE_DIR, os.access(folder, os.W_OK)
    try:
        with (
            suppress(OSError, RuntimeError),
            nullcontext(str(folder)) if is_writable else tempfile.TemporaryDirectory() as writable,
        ):
            config.CACHE_DIR = writable
            kernel.enable_caching()
            if not _take_over(kernel._cache, Entries(folder, kernel.py_func, variant)):
                kernel._cache = no_cache
    finally:
        config.CACHE_DIR = usual


def _take_over(numba_cache: Any, entries: "Entries") -> bool:
    """Replace private parts of numba. False for a release that does not have them."""
    locator = getattr(getattr(numba_cache, "_impl", None), "locator", None)
    if not (hasattr(numba_cache, "_cache_file") and hasattr(locator, "ensure_cache_path")):
        return False
    numba_cache._cache_file = entries
    setattr(locator, "ensure_cache_path", lambda: None)  # noqa: B010
    return True


@cache
def cache_folder() -> Path | None:
    """Named by a hash of all kernel sources, since numba overlooks changes to a callee."""
    digest = hashlib.sha256(sys.implementation.cache_tag.encode())
    for source in sorted(Path(__file__).parent.rglob("*.py")):
        digest.update(source.read_bytes())
    for compiler in COMPILERS:
        with suppress(metadata.PackageNotFoundError):
            digest.update(metadata.version(compiler).encode())
    try:
        root = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME")
        folder = Path(root or Path.home() / ".cache") / "gpusim" / digest.hexdigest()[:16]
        folder.mkdir(parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        return None
    return folder


def read_checked(path: Path) -> bytes | None:
    """What `write_checked` wrote, or None if it is missing or damaged."""
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    checksum, content = stored[:CHECKSUM_BYTES], stored[CHECKSUM_BYTES:]
    return content if hashlib.sha256(content).digest() == checksum else None


def write_checked(path: Path, content: bytes) -> None:
    """Write a file whole, or not at all."""
    draft = path.with_name(f"{uuid.uuid4().hex}.partial")
    with suppress(OSError):
        try:
            draft.write_bytes(hashlib.sha256(content).digest() + content)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)


class Entries:
    """Takes the place of numba's index: a file with a checksum for each signature and processor.

    Processes that compile at once then share no file that they could overwrite with other code.
    """

    def __init__(self, folder: Path, function: Any, variant: str) -> None:
        self._folder, self._name = folder, f"{function.__module__}.{function.__name__}"
        self._variant = variant

    def load(self, key: Any) -> Any:
        code = read_checked(self._path(key))
        return None if code is None else pickle.loads(code)

    def save(self, key: Any, compiled: Any) -> None:
        write_checked(self._path(key), dumps(compiled))

    def _path(self, key: Any) -> Path:
        digest = hashlib.sha256(repr((key, self._variant)).encode())
        return self._folder / f"{self._name}-{digest.hexdigest()[:24]}"

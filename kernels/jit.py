"""How functions are compiled, and where the compiled code is kept."""

import hashlib
import os
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

# Everything but reassociation, which would let the compiler undo careful sums.
FAST_MATH = {"contract", "nsz", "arcp", "afn", "nnan", "ninf"}


def device(function: Function) -> Function:
    """Let both CPU and CUDA kernels call a function. It stays callable from Python."""
    return cast(Function, register_jitable(fastmath=FAST_MATH, forceinline=True)(function))


def cpu_kernel(function: Function) -> Function:
    """Compile an entry point that releases the GIL and allocates nothing."""
    kernel = numba.njit(nogil=True, fastmath=FAST_MATH, error_model="numpy", _nrt=False)(function)
    enable_caching(kernel, numba.config)
    return cast(Function, kernel)


def enable_caching(kernel: Any, config: Any) -> None:
    """Keep a kernel's code on disk, unless there is nowhere to write it."""
    folder = cache_folder()
    if folder is None:
        return
    usual, config.CACHE_DIR = config.CACHE_DIR, str(folder)
    try:
        kernel.enable_caching()
    finally:
        config.CACHE_DIR = usual


@cache
def cache_folder() -> Path | None:
    """Named by a hash of all kernel sources, since numba overlooks changes to a callee."""
    digest = hashlib.sha256()
    for source in sorted(Path(__file__).parent.rglob("*.py")):
        digest.update(source.read_bytes())
    try:
        root = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME")
        folder = Path(root or Path.home() / ".cache") / "gpusim" / digest.hexdigest()[:16]
        folder.mkdir(parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        return None
    return folder if os.access(folder, os.W_OK) else None

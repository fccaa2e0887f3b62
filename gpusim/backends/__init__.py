"""The backends, which advance replicas from one step to a later one, and the choice between them.

    numpy    the algorithm in plain NumPy, written to be read: begin there
    cpu      compiled kernels on a pool of threads
    cuda     the same physics on a GPU

`base` has the contract that all three keep. `compiled`, `batch` and `schemes` are what the last two
share. `trials` and `diagnosis` check that they work on this machine.
"""

import logging
from importlib import import_module

from gpusim.backends.base import Backend
from gpusim.errors import GpusimError, InputError

BACKEND_NAMES = ("auto", "cuda", "cpu", "numpy")

_CLASSES = {"cuda": "CudaBackend", "cpu": "CpuBackend", "numpy": "NumpyBackend"}
_log = logging.getLogger("gpusim")


class BackendUnavailable(GpusimError):
    """Says why a backend cannot work on this machine."""


class BackendBroken(BackendUnavailable):
    """The machine has what the backend needs, and yet it fails."""


class GpuMemoryError(GpusimError):
    """The GPU has no room for a batch. It may have for a smaller one."""


def create_backend(name: str = "auto", threads: int | None = None) -> Backend:
    """The named backend. `auto` is cuda if that works, and otherwise cpu."""
    if name not in BACKEND_NAMES:
        raise InputError(f'There is no backend "{name}". Choose from {", ".join(BACKEND_NAMES)}.')
    if threads is not None and threads < 1:
        raise InputError(
            f"threads is {threads}. Give 1 or more, or leave it out to use every core."
        )
    reason, level = "", logging.INFO
    try:
        backend = construct("cuda" if name == "auto" else name, threads)
    except BackendUnavailable as problem:
        if name != "auto":
            remedy = 'To run without a GPU, choose the backend "cpu".'
            raise InputError(f"The {name} backend cannot run: {problem} {remedy}") from problem
        backend, reason = construct("cpu", threads), f" Not cuda, because {problem}"
        if isinstance(problem, BackendBroken):
            level = logging.WARNING
    share = ""
    if backend.name == "cpu":
        used = getattr(backend, "threads", 1)
        share = f", with {used} threads" if used > 1 else ", with 1 thread"
    _log.log(level, "Backend: %s, on %s%s.%s", backend.name, backend.hardware, share, reason)
    return backend


def construct(name: str, threads: int | None = None) -> Backend:
    """The named backend, with no fallback. It imports no other, and raises BackendUnavailable."""
    module = import_module(f"gpusim.backends.{name}")
    return getattr(module, _CLASSES[name])(threads)

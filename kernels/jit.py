"""The decorators that say how a function is compiled.

A kernel is an entry point, which the host calls. Everything that it calls is marked `device`, and
is inlined into it. The same `device` function serves a CPU's kernel and a GPU's.
"""

import gc
import threading
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.extending import overload

from gpusim.kernels.cache import enable_caching
from gpusim.kernels.inlining import InlinedCompiler

Function = TypeVar("Function", bound=Callable[..., Any])

# Everything but reassociation, which would let the compiler undo careful sums.
FAST_MATH = {"contract", "nsz", "arcp", "afn", "nnan", "ninf"}
# numba's options for a function that the host never calls, and for the kinds of it below.
ONLY_INLINED = {"forceinline": True, "no_cfunc_wrapper": True, "pipeline_class": InlinedCompiler}
INLINED = ONLY_INLINED | {"fastmath": FAST_MATH}
CALLED = INLINED | {"forceinline": False}
# Options of `overload`, for a function that is chosen by its arguments' types.
BY_TYPE: dict[str, Any] = {"jit_options": INLINED, "strict": False}
# numba cannot return records in a tuple, unless it inlines the function itself. Each compiler
# inlines only what it was given through its own `overload`.
BUILDER = BY_TYPE | {"inline": "always"}
OBJECTS_PER_COLLECTION = 500_000  # new objects between two runs of the garbage collector

_compiling = threading.RLock()
_compiled: set[Callable[..., Any]] = set()


def device(function: Function) -> Function:
    """Let both CPU and CUDA kernels call a function. It stays callable from Python."""
    return _inlined(function, INLINED)


def strict_device(function: Function) -> Function:
    """The same for a function that may meet infinity or NaN, and must not lose them."""
    return _inlined(function, INLINED | {"fastmath": {"contract"}})


def called(function: Function) -> Function:
    """For a long function that a CPU kernel seldom calls, but from several places."""
    return _inlined(function, CALLED)


def cpu_kernel(function: Function) -> Function:
    """Compile an entry point that releases the GIL and allocates nothing."""
    options = {"fastmath": FAST_MATH, "error_model": "numpy", "no_cfunc_wrapper": True}
    kernel = numba.njit(nogil=True, _nrt=False, **options)(function)
    enable_caching(kernel, numba.config)
    return cast(Function, with_rare_garbage_collection(kernel))


def with_rare_garbage_collection(kernel: Any) -> Any:
    """Compiling makes millions of objects, and Python's collector would search them many times."""
    compile_as_usual = kernel.compile

    def compile_sooner(signature: Any) -> Any:
        with _compiling:
            usual = gc.get_threshold()
            gc.set_threshold(OBJECTS_PER_COLLECTION)
            try:
                return compile_as_usual(signature)
            finally:
                gc.set_threshold(*usual)

    kernel.compile = compile_sooner
    return kernel


def functions_compiled() -> int:
    """How many of the kernels' functions this process has met so far, as a measure of progress."""
    return len(_compiled)


def _inlined(function: Function, options: dict[str, Any]) -> Function:
    @overload(function, jit_options=options, strict=False)
    def choose(*argument_types: Any, **named_types: Any) -> Function:
        _compiled.add(function)
        return function

    return function

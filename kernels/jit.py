"""How functions are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

from gpusim.kernels.cache import enable_caching

Function = TypeVar("Function", bound=Callable[..., Any])

# Everything but reassociation, which would let the compiler undo careful sums.
FAST_MATH = {"contract", "nsz", "arcp", "afn", "nnan", "ninf"}
INLINED = {"fastmath": FAST_MATH, "forceinline": True, "no_cfunc_wrapper": True}
# Options of `overload`, for a function that is chosen by its arguments' types.
BY_TYPE: dict[str, Any] = {"jit_options": INLINED, "strict": False}
# numba cannot return records in a tuple, unless it inlines the function itself. Each compiler
# inlines only what it was given through its own `overload`.
BUILDER = BY_TYPE | {"inline": "always"}


def device(function: Function) -> Function:
    """Let both CPU and CUDA kernels call a function. It stays callable from Python."""
    return cast(Function, register_jitable(**INLINED)(function))


def strict_device(function: Function) -> Function:
    """The same for a function that may meet infinity or NaN, and must not lose them."""
    return cast(Function, register_jitable(**INLINED | {"fastmath": {"contract"}})(function))


def cpu_kernel(function: Function) -> Function:
    """Compile an entry point that releases the GIL and allocates nothing."""
    kernel = numba.njit(nogil=True, fastmath=FAST_MATH, error_model="numpy", _nrt=False)(function)
    enable_caching(kernel, numba.config)
    return cast(Function, kernel)

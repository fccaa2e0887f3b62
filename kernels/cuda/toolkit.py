"""The one place that names the CUDA compiler, and what the host must know to launch a kernel.

No physics is here. In order, this module

1. adapts numba-cuda, to load with a new NumPy and to compile sooner;
2. declares arrays in shared and local memory, with the alignment that a GPU needs;
3. gives the GPU's code for the functions of `portable` and `arguments`;
4. compiles a function as a kernel, and describes its launch in a `Plan`.

A *chooser* is what numba's `overload` decorates. It gets the types of a call's arguments, and
returns the function to compile for them.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from typing import Any

import numpy as np
from numba import cuda, types
from numba.cuda import libdevice
from numba.cuda.core import config
from numba.cuda.cudadrv import nvvm
from numba.cuda.extending import intrinsic, overload

from gpusim.kernels.arguments import BUILDERS
from gpusim.kernels.cache import enable_caching
from gpusim.kernels.cpu.intrinsics import expect_false
from gpusim.kernels.cuda.constants import ALIGNMENT
from gpusim.kernels.inlining import without_needless_passes
from gpusim.kernels.jit import BUILDER, with_rare_garbage_collection
from gpusim.kernels.portable import (
    add_atomically,
    long_product,
    multiply_add,
    nearest_integer,
    seldom,
)
from gpusim.kernels.records import DISK

__all__ = [
    "ComputeCapability",
    "Plan",
    "Scratch",
    "array_at",
    "builder",
    "cuda",
    "gpu_kernel",
    "intrinsic",
    "launch_memory",
    "libdevice",
    "local_array",
    "nvvm_release",
    "on_gpu",
    "shared_array",
]

ComputeCapability = tuple[int, int]
Scratch = list[tuple[tuple[int, ...], Any]]  # the shape and dtype of each working array


def _load_array_support() -> None:
    """numba-cuda looks up `np.row_stack`, which NumPy 2.5 removed. It is lent one for a moment."""
    if hasattr(np, "row_stack"):
        return
    vars(np)["row_stack"] = lambda arrays: np.vstack(arrays)
    try:
        import_module("numba.cuda.np.arrayobj")
    finally:
        del vars(np)["row_stack"]


def _skip_needless_passes() -> None:
    """Leave `jit.NEEDLESS_PASSES` out when gpusim's own functions are compiled.

    numba-cuda has no option for that, so its compiler is wrapped. A release that is built otherwise
    is left alone, and only compiles more slowly.
    """
    compiler: Any = getattr(import_module("numba.cuda.compiler"), "CUDACompiler", None)
    define_as_usual = getattr(compiler, "define_pipelines", None)
    if define_as_usual is None:
        return

    def define_pipelines(self: Any) -> list[Any]:
        pipelines = define_as_usual(self)
        module = getattr(getattr(self.state, "func_id", None), "modname", "")
        is_ours = module.startswith("gpusim.kernels.")
        return list(map(without_needless_passes, pipelines)) if is_ours else pipelines

    compiler.define_pipelines = define_pipelines


def _link_each_function_once() -> None:
    """Stop numba-cuda from linking a function anew for each chain of calls that leads to it.

    A release that is built otherwise is left alone.
    """
    library: Any = getattr(import_module("numba.cuda.codegen"), "CUDACodeLibrary", None)
    as_usual = getattr(getattr(library, "modules", None), "fget", None)
    if as_usual is not None:
        library.modules = property(lambda self: list(dict.fromkeys(as_usual(self))))


_load_array_support()
_skip_needless_passes()
_link_each_function_once()


# Inlined by numba, so that each call declares an array of its own. `make lint` allows no other way.
@cuda.jit(device=True, inline="always")
def shared_array(shape: int | tuple[int, ...], dtype: Any) -> Any:
    """An array in shared memory: one for the whole block."""
    return cuda.shared.array(shape, dtype, alignment=ALIGNMENT)  # noqa: TID251


@cuda.jit(device=True, inline="always")
def local_array(shape: int | tuple[int, ...], dtype: Any) -> Any:
    """An array for this thread alone. It is kept in registers if its indices are constants."""
    return cuda.local.array(shape, dtype, alignment=ALIGNMENT)  # noqa: TID251


@cuda.jit(device=True, inline="always")
def launch_memory() -> Any:
    """The shared memory whose size the launch gives, in items of ALIGNMENT bytes."""
    return cuda.shared.array(0, DISK, alignment=ALIGNMENT)  # noqa: TID251


@intrinsic
def array_at(typing_context: Any, memory: Any, start: Any, dtype: Any) -> Any:
    """The array of `dtype` that begins at `memory[start]`. Its length is not known.

    A slice and a `view` would do the same, but take seconds to compile.
    """
    result = types.Array(dtype.dtype, 1, "C")

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        whole = context.make_array(memory)(context, builder, arguments[0])
        part = context.make_array(result)(context, builder)
        first = builder.gep(whole.data, [context.cast(builder, arguments[1], start, types.intp)])
        item_type = context.get_data_type(result.dtype)
        item_bytes = context.get_constant(types.intp, context.get_abi_sizeof(item_type))
        no_length = context.get_constant(types.intp, 0)
        data = builder.bitcast(first, part.data.type)
        context.populate_array(
            part,
            data=data,
            shape=[no_length],
            strides=[item_bytes],
            itemsize=item_bytes,
            meminfo=None,
        )
        return part._getvalue()

    return result(memory, start, dtype), generate


def builder(function: Callable[..., Any]) -> Callable[..., Any]:
    """Decorates the chooser of a function that returns records in a tuple. See `jit.BUILDER`."""
    return overload(function, **BUILDER)


def on_gpu(function: Callable[..., Any]) -> Callable[..., Any]:
    """Decorates the chooser of a GPU's code for a function, given its arguments' types."""
    return overload(function, strict=False)


for _function, _chooser in BUILDERS.items():
    builder(_function)(_chooser)


@on_gpu(add_atomically)
def _add_atomically(array: Any, index: Any, value: Any) -> Any:
    def add(array: Any, index: Any, value: Any) -> None:
        cuda.atomic.add(array, index, value)

    return add


_seldom = intrinsic(expect_false)


@overload(seldom, inline="always", strict=False)
def _seldom_on_gpu(condition: Any) -> Any:
    return lambda condition: _seldom(condition)


@on_gpu(long_product)
def _long_product(*arguments: Any) -> Any:
    def product(value: np.uint32, factor: np.uint32) -> tuple[np.uint32, np.uint32]:
        high = libdevice.umulhi(np.int32(value), np.int32(factor))
        return np.uint32(high), np.uint32(value * factor)

    return product


@on_gpu(multiply_add)
def _multiply_add(*arguments: Any) -> Any:
    return lambda factor, other_factor, term: libdevice.fmaf(factor, other_factor, term)


@on_gpu(nearest_integer)
def _nearest_integer(*arguments: Any) -> Any:
    return lambda value: libdevice.float2int_rn(value)


@cache
def nvvm_release() -> tuple[int, ...]:
    """The release of NVVM, the CUDA compiler, whether it comes from pip or a system toolkit.

    NVVM gives it only in the header of its output, so this compiles an empty program.
    """
    library = nvvm.NVVM()
    major, minor = library.get_ir_version()[:2]
    empty_program = f"""
        target datalayout = "{library.data_layout}"
        target triple = "nvptx64-nvidia-cuda"
        !nvvmir.version = !{{!0}}
        !0 = !{{i32 {major}, i32 {minor}}}
    """
    header = nvvm.compile_ir(empty_program).decode()
    return tuple(map(int, re.findall(r"V(\d+)\.(\d+)\.(\d+)", header)[0]))


def gpu_kernel(
    function: Callable[..., None], max_registers: int | None = None, optimises_twice: bool = True
) -> Any:
    """Make a function a kernel, which is compiled on first use and cached on disk.

    With `optimises_twice`, numba optimises it again as it links it, where it can. That takes
    seconds.
    """
    lto = None if optimises_twice else False
    # As a decorator with options, `cuda.jit` would drop `lto`.
    kernel = cuda.jit(function, fastmath=True, max_registers=max_registers, lto=lto)
    enable_caching(kernel, config, variant=f"NVVM {nvvm_release()}, {max_registers} registers")
    return with_rare_garbage_collection(kernel)


def registers_for_half_occupancy(capability: ComputeCapability) -> int:
    """The registers for each thread with which a multiprocessor holds half its most warps.

    Data-centre GPUs share their registers among 64 warps, and the others among 48 or fewer.
    """
    return 64 if capability in ((7, 0), (8, 0)) or capability[0] in (9, 10) else 80


@dataclass(frozen=True)
class Plan:
    """How to launch a kernel, whose arguments are (tables, state, samples, scratch, launch)."""

    kernel: Any
    threads_per_replica: int  # a whole block, or 1
    cells_limit: int | None = None  # the most cells that its cell list has room for
    # The shape and type of each working array, given the replicas, the disks and the cells.
    scratch: Callable[[int, int, int], Scratch] | None = None
    # Whether its scratch is a `window.layout` for each grid point, which sizes its shared memory.
    has_windows: bool = False

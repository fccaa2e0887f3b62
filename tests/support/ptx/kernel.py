"""Launches a translated kernel. The structures here mirror runtime/runtime.h."""

import ctypes
import threading
from ctypes import c_char, c_uint32, c_uint64, c_void_p
from dataclasses import dataclass

import numpy as np

from .build import build_kernel
from .counts import Traffic, count_instructions
from .errors import KernelFault
from .parser import ROUND_ADDRESS, parse
from .translator import Translation

ORDERS = ("ascending", "descending", "shuffled")

_TRAFFIC = ["loads", "stores", "atomics", "bytes", "sectors"]
_SUMS = ["barriers", "chain", "local_sectors"]
_REGION = np.dtype([(name, "u8") for name in ["start", "size", *_TRAFFIC, "history", "shift"]])
# A library keeps its launch in global variables, and equal kernels share a library.
_ONE_LAUNCH_AT_A_TIME = threading.Lock()


@dataclass(frozen=True)
class Settings:
    order: str = "ascending"  # of the threads between two waits
    seed: int = 0  # for the shuffled order
    checks: bool = True  # races and uninitialised reads; bounds and barriers are always checked
    counting: bool = False
    branch_budget: int = 2_000_000_000  # basic blocks that one block's threads may run

    def __post_init__(self):
        if self.order not in ORDERS:
            raise ValueError(f"order must be one of {ORDERS}, not {self.order!r}")


class _Launch(ctypes.Structure):
    _fields_ = (
        ("grid", c_uint32 * 3),
        ("block", c_uint32 * 3),
        *((name, c_void_p) for name in ["arguments", "variables", "shared", "global_", "visits"]),
        *((name, c_uint64) for name in ["shared_count", "global_count", "order", "seed"]),
        *((name, c_uint64) for name in ["checks", "counting", "branch_budget"]),
        *((name, c_uint64) for name in _SUMS),
        ("fault_line", c_uint64),
        ("fault", c_char * 256),
    )


def aligned_bytes(size, fill, skew=0):
    """Bytes that start `skew` past a round address, with a gap on each side for overruns."""
    padded = np.full(size + 4 * ROUND_ADDRESS, fill, np.uint8)
    start = ROUND_ADDRESS + -padded.ctypes.data % ROUND_ADDRESS + skew
    return padded[start:][:size]


def _regions(arrays):
    table = np.zeros(len(arrays), _REGION)
    table["start"] = [array.ctypes.data for array in arrays]
    table["size"] = [array.nbytes for array in arrays]
    return table


class Kernel:
    """The one kernel in a PTX module, built for the CPU."""

    def __init__(self, ptx):
        self.ptx = ptx
        self._translation = Translation(parse(ptx))
        symbols = self._translation.symbols
        self.parameter_sizes = [p.size for p in self._translation.module.kernel.parameters]
        self.static_shared_bytes = sum(variable.size for variable in symbols.shared_variables)
        self._variables = []
        for variable in symbols.global_variables:
            self._variables.append(aligned_bytes(variable.size, 0, variable.skew))
            self._variables[-1][: len(variable.initial)] = list(variable.initial)
        self._path = build_kernel(self._translation.source)
        self._library = ctypes.CDLL(str(self._path))

    def save_ptx(self):
        """Write the PTX to a file, in which to look up the lines that a fault names."""
        path = self._path.with_suffix(".ptx")
        path.write_text(self.ptx)
        return path

    def launch(self, grid, block, arguments, allocations, settings, dynamic_shared=0):
        """Run the kernel; return its Counts if counting, with traffic by allocation's address.

        `grid` and `block` have three sizes each, `arguments` are the bytes of each parameter,
        and `allocations` are the contiguous arrays that make up global memory.
        """
        if [len(argument) for argument in arguments] != self.parameter_sizes:
            raise TypeError(f"the kernel takes arguments of {self.parameter_sizes} bytes")
        shared = [
            aligned_bytes(variable.size or dynamic_shared, 0, variable.skew)
            for variable in self._translation.symbols.shared_variables
        ]
        tables = {
            "variables": _regions(self._variables)["start"].copy(),
            "shared": _regions(shared),
            "global_": np.sort(_regions([*allocations, *self._variables]), order="start"),
            "visits": np.zeros((len(self._translation.blocks), 2), np.uint64),
        }
        launch = _Launch(
            grid=tuple(grid),
            block=tuple(block),
            shared_count=len(shared),
            global_count=len(tables["global_"]),
            order=ORDERS.index(settings.order),
            seed=settings.seed,
            checks=settings.checks,
            counting=settings.counting,
            branch_budget=settings.branch_budget,
            **{name: table.ctypes.data for name, table in tables.items()},
        )
        pointers = (ctypes.c_char_p * len(arguments))(*arguments)
        launch.arguments = ctypes.addressof(pointers)
        with _ONE_LAUNCH_AT_A_TIME:
            self._library.run_launch(ctypes.byref(launch))
        if launch.fault:
            line = self.ptx.split("\n")[launch.fault_line - 1]
            raise KernelFault(f"{launch.fault.decode()}: {' '.join(line.split())}")
        return self._counts(launch, tables) if settings.counting else None

    def _counts(self, launch, tables):
        counts = count_instructions(self._translation.blocks, tables["visits"].tolist())
        for name in _SUMS:
            setattr(counts, name, getattr(launch, name))
        for start, *traffic in tables["global_"][["start", *_TRAFFIC]].tolist():
            counts.traffic[start] = Traffic(*traffic)
            counts.global_sectors += counts.traffic[start].sectors
        return counts

"""Stands in for exactly the CuPy calls that gpusim/backends/cuda/device.py makes.

New memory is poisoned, and a copy to the host arrives only when an event after it is waited for.
"""

import contextlib
import ctypes
import gc
import itertools
import sys
from collections import Counter
from types import ModuleType, SimpleNamespace

import numpy as np

from . import cuda_driver

_stream_handles = itertools.count(0x100000, 16)
traffic = Counter()  # so far: the "bytes" copied either way, and the host's "waits"


class OutOfMemoryError(MemoryError):
    pass


class Device:
    def __init__(self, device):
        self._number = device

    def use(self):
        cuda_driver.use_gpu(self._number)


class Stream:
    def __init__(self, *, non_blocking):
        self.ptr = next(_stream_handles)
        self._gpu, self._downloads = cuda_driver.current_gpu(), []

    def __enter__(self):
        assert self._gpu == cuda_driver.current_gpu(), "the stream is another GPU's"
        return self

    def __exit__(self, *args):
        pass


class Event:
    def __init__(self, *, block, disable_timing):
        self._waits_asleep = block

    def record(self, stream):
        with stream:
            self._downloads, stream._downloads = stream._downloads, []

    def synchronize(self):
        assert self._waits_asleep, "waiting would spin a core"
        traffic["waits"] += 1
        for target, data in self._downloads:
            ctypes.memmove(target, data.ctypes.data, data.size)


class MemoryPointer:
    def __init__(self, memory):
        self._memory, self.ptr = memory, memory.ctypes.data

    def __add__(self, offset):
        return MemoryPointer(self._memory[offset:])

    def memset_async(self, value, size, stream):
        self._first(size)[:] = value

    def copy_from_host_async(self, mem, size, stream):
        traffic["bytes"] += size
        ctypes.memmove(self._first(size).ctypes.data, mem, size)

    def copy_to_host_async(self, mem, size, stream):
        traffic["bytes"] += size
        stream._downloads.append((mem, self._first(size)))

    def _first(self, size):
        assert size <= self._memory.size, "beyond the end of an allocation"
        return self._memory[:size]


class MemoryPool:
    def __init__(self):
        self.times_freed = 0

    def free_all_blocks(self):
        self.times_freed += 1


class PinnedMemoryPool(MemoryPool):
    free_all_blocks = MemoryPool.free_all_blocks


class ndarray:
    def __init__(self, shape, dtype):
        size = int(np.prod(shape)) * np.dtype(dtype).itemsize
        if size > _free_and_total_memory()[0]:
            gc.collect()  # as CuPy does before it gives up
            if size > _free_and_total_memory()[0]:
                raise OutOfMemoryError(f"Out of memory allocating {size:,} bytes")
        self.data = MemoryPointer(cuda_driver.allocate(size))
        self._values = self.data._memory.view(dtype).reshape(shape)

    @property
    def __cuda_array_interface__(self):
        return self._values.__array_interface__

    def get(self):
        traffic.update(bytes=self._values.nbytes, waits=1)
        return self._values.copy()


def empty(shape, dtype):
    return ndarray(shape, dtype)


def zeros(shape):
    array = ndarray(shape, float)
    array._values[...] = 0
    return array


def alloc_pinned_memory(size):
    # CuPy's pool rounds sizes up too.
    return bytearray(b"\xff") * (size + -size % 512)


def _device_properties(device):
    major, minor = cuda_driver.COMPUTE_CAPABILITY
    return {
        "name": cuda_driver.NAME,
        "major": major,
        "minor": minor,
        "multiProcessorCount": cuda_driver.MULTIPROCESSORS,
    }


def _free_and_total_memory():
    used = sum(allocation.size for allocation in cuda_driver.live_allocations())
    return cuda_driver.MEMORY_BYTES - used, cuda_driver.MEMORY_BYTES


cupy = ModuleType("cupy")
cupy.ndarray, cupy.empty, cupy.zeros = ndarray, empty, zeros
_pool, _pinned_pool = MemoryPool(), PinnedMemoryPool()
cupy.get_default_memory_pool = lambda: _pool
cupy.get_default_pinned_memory_pool = lambda: _pinned_pool
cupy.cuda = SimpleNamespace(
    Device=Device,
    Event=Event,
    MemoryPool=MemoryPool,
    PinnedMemoryPool=PinnedMemoryPool,
    Stream=Stream,
    MemoryPointer=MemoryPointer,
    alloc_pinned_memory=alloc_pinned_memory,
    memory=SimpleNamespace(OutOfMemoryError=OutOfMemoryError),
    runtime=SimpleNamespace(
        getDevice=cuda_driver.current_gpu,
        getDeviceProperties=_device_properties,
        memGetInfo=_free_and_total_memory,
        driverGetVersion=lambda: cuda_driver.VERSION,
    ),
)


@contextlib.contextmanager
def in_place_of_cupy():
    # Libraries that look for CuPy once, on import, must not find this one.
    import xarray  # noqa: F401
    import zarr  # noqa: F401

    outer = {name: module for name, module in sys.modules.copy().items() if name == "cupy"}
    sys.modules["cupy"] = cupy
    try:
        yield
    finally:
        del sys.modules["cupy"]
        sys.modules.update(outer)

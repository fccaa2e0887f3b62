"""Device memory and streams: the only module that touches CuPy.

CuPy and numba.cuda are imported inside functions: they are optional, and slow to import.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import DTypeLike

# numba's DeviceNDArray, which kernels take without synchronising. It keeps its memory alive.
DeviceArray: TypeAlias = Any


@dataclass(frozen=True)
class DeviceInfo:
    name: str
    compute_capability: tuple[int, int]
    multiprocessors: int
    free_memory: int  # bytes
    total_memory: int
    driver_version: tuple[int, int]  # the newest CUDA that the driver supports


def describe_device() -> DeviceInfo:
    """The current GPU. Raises whatever CuPy raises when there is none that works."""
    import cupy

    cupy.zeros(1).get()
    runtime = cupy.cuda.runtime
    properties = runtime.getDeviceProperties(runtime.getDevice())
    free_memory, total_memory = runtime.memGetInfo()
    return DeviceInfo(
        name=properties["name"].decode(),
        compute_capability=(properties["major"], properties["minor"]),
        multiprocessors=properties["multiProcessorCount"],
        free_memory=free_memory,
        total_memory=total_memory,
        driver_version=_version(runtime.driverGetVersion()),
    )


def _version(number: int) -> tuple[int, int]:
    return number // 1000, number % 1000 // 10


class Stream:
    """A queue of copies and launches, which runs alongside other streams.

    Launch with `kernel[grid, block, stream.handle](...)`. Use a stream from one thread at a time,
    and an array only on the stream that made it: CuPy reuses freed memory in stream order.
    """

    def __init__(self) -> None:
        import cupy
        from numba import cuda

        self._cupy = cupy
        self._stream = cupy.cuda.Stream(non_blocking=True)
        self._uploads_in_flight: list[np.ndarray] = []
        self.handle = cuda.external_stream(self._stream.ptr)

    def empty(self, shape: int | tuple[int, ...], dtype: DTypeLike) -> DeviceArray:
        """An uninitialised C-ordered array."""
        from numba import cuda
        from numba.cuda.cudadrv.devicearray import DeviceNDArray

        shape = tuple(np.atleast_1d(shape).tolist())
        itemsize = np.dtype(dtype).itemsize
        # CuPy has little support for records, so it holds bytes and numba gives them a type.
        with self._stream:
            storage = self._cupy.empty(max(math.prod(shape), 1) * itemsize, dtype=np.uint8)
        memory = cuda.as_cuda_array(storage, sync=False).gpu_data
        strides = tuple(math.prod(shape[axis + 1 :]) * itemsize for axis in range(len(shape)))
        array = DeviceNDArray(shape, strides, dtype, stream=self.handle, gpu_data=memory)
        array.gpu_data = memory  # numba gives an empty array a null pointer, which it cannot pass
        return array

    def upload(self, host_array: np.ndarray) -> DeviceArray:
        """Queue a copy to the device. The caller may change `host_array` straight away."""
        array = self.empty(host_array.shape, host_array.dtype)
        if host_array.size:
            pinned = self._pinned_like(host_array)
            pinned[...] = host_array
            self._uploads_in_flight.append(pinned)
            _pointer(array).copy_from_host_async(pinned.ctypes.data, pinned.nbytes, self._stream)
        return array

    def download(self, array: DeviceArray) -> np.ndarray:
        """Wait for the queued work, and copy an array, or its leading rows, to the host."""
        if not array.size:
            self.synchronize()
            return np.empty(array.shape, array.dtype)
        pinned = self._pinned_like(array)
        _pointer(array).copy_to_host_async(pinned.ctypes.data, pinned.nbytes, self._stream)
        self.synchronize()
        # Pinned memory is scarce: hand it back to CuPy's pool.
        return pinned.copy()

    def synchronize(self) -> None:
        """Wait for everything queued so far."""
        self._stream.synchronize()
        self._uploads_in_flight.clear()

    def _pinned_like(self, array: np.ndarray | DeviceArray) -> np.ndarray:
        memory = self._cupy.cuda.alloc_pinned_memory(array.size * array.dtype.itemsize)
        return np.frombuffer(memory, array.dtype, array.size).reshape(array.shape)


def _pointer(array: DeviceArray) -> Any:
    """CuPy's pointer to the array's memory."""
    pointer = array.gpu_data.owner.data
    if pointer.ptr != array.device_ctypes_pointer.value or not array.is_c_contiguous():
        raise ValueError("only whole arrays, or their leading rows, can be copied")
    return pointer

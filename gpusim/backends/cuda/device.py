"""Device memory and streams: the only module that touches CuPy.

CuPy and numba.cuda are imported inside functions: they are optional, and slow to import.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import DTypeLike

from gpusim.backends import GpuMemoryError
from gpusim.backends.batch import as_bytes

# Every copy passes through its stream's *stage*: host memory that is pinned, so that the GPU can
# reach it without the CPU. Such memory is scarce.
STAGE_BYTES = 2**24

# numba's DeviceNDArray, which kernels take without synchronising. It keeps its memory alive.
DeviceArray: TypeAlias = Any


@dataclass(frozen=True)
class DeviceInfo:
    """What gpusim needs to know about one GPU."""

    number: int  # among the visible GPUs
    name: str
    compute_capability: tuple[int, int]
    multiprocessors: int
    free_memory: int  # bytes
    total_memory: int
    driver_version: tuple[int, int]  # the newest CUDA that the driver supports


def describe_device() -> DeviceInfo:
    """This thread's current GPU. Raises whatever CuPy raises when there is none that works."""
    import cupy

    cupy.zeros(1).get()
    runtime = cupy.cuda.runtime
    number = runtime.getDevice()
    properties = runtime.getDeviceProperties(number)
    free_memory, total_memory = runtime.memGetInfo()
    return DeviceInfo(
        number=number,
        name=properties["name"].decode(),
        compute_capability=(properties["major"], properties["minor"]),
        multiprocessors=properties["multiProcessorCount"],
        free_memory=free_memory,
        total_memory=total_memory,
        driver_version=_version(runtime.driverGetVersion()),
    )


@contextmanager
def on_gpu(number: int) -> Iterator[None]:
    """Make a GPU this thread's current one, and raise GpuMemoryError if its memory runs out.

    It stays current. Going back to GPU 0, where each thread starts, would make a context there.
    """
    import cupy

    try:
        cupy.cuda.Device(number).use()
        yield
    except Exception as error:
        # CuPy's pool, CUDA's runtime and the driver each have a type of their own for this.
        if not re.search("out.of.memory", str(error), re.IGNORECASE):
            raise
        raise GpuMemoryError(
            f"The GPU's memory is full ({str(error).rstrip('.')}). End the other programs that "
            'nvidia-smi lists, or choose another GPU or the backend "cpu".'
        ) from None


def gpu_uuid(number: int) -> str:
    """The identifier that tells this GPU from any other, even of the same model."""
    from numba import cuda

    return str(cuda.gpus[number].uuid)


def free_unused_memory() -> None:
    """Give back the memory that CuPy keeps for reuse, where no other process can have it."""
    import cupy

    # After a kernel's fault every call fails, and that must not hide the report of the fault.
    with suppress(RuntimeError):
        cupy.get_default_memory_pool().free_all_blocks()
        cupy.get_default_pinned_memory_pool().free_all_blocks()


def _version(number: int) -> tuple[int, int]:
    """(major, minor), from a CUDA version such as 12040 for 12.4."""
    return number // 1000, number % 1000 // 10


class GpuStream:
    """A queue of copies and launches, which runs alongside other streams on the current GPU.

    Launch with `kernel[grid, block, stream.handle](...)`. Use a stream from one thread at a time,
    and an array only on the stream that made it: CuPy reuses freed memory in stream order.
    """

    def __init__(self) -> None:
        import cupy
        from numba import cuda

        self._cupy = cupy
        self._stream = cupy.cuda.Stream(non_blocking=True)
        # Waiting for the stream itself would spin a core.
        self._drained = cupy.cuda.Event(block=True, disable_timing=True)
        self._stage = np.frombuffer(cupy.cuda.alloc_pinned_memory(STAGE_BYTES), np.uint8)
        self._staged = 0  # bytes at the stage's start that queued copies still need
        self.handle = cuda.external_stream(self._stream.ptr)

    def empty(self, shape: int | tuple[int, ...], dtype: DTypeLike) -> DeviceArray:
        """An uninitialised C-ordered array on the device."""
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

    def as_words(self, array: DeviceArray) -> DeviceArray:
        """An array's memory as unsigned integers over (row, word), for a kernel that copies it."""
        from numba.cuda.cudadrv.devicearray import DeviceNDArray

        row_bytes = array.strides[0]
        word = math.gcd(row_bytes, 4)
        layout = (len(array), row_bytes // word), (row_bytes, word), np.dtype(f"u{word}")
        return DeviceNDArray(*layout, stream=self.handle, gpu_data=array.gpu_data)

    def full_of_nan(self, length: int, dtype: DTypeLike) -> DeviceArray:
        """An array on the device with every bit set, which is NaN in floats of any width."""
        array = self.empty(length, dtype)
        _pointer(array).memset_async(0xFF, array.nbytes, self._stream)
        return array

    def upload(self, host_array: np.ndarray) -> DeviceArray:
        """Queue a copy to the device. It waits only while the stage is full."""
        array = self.empty(host_array.shape, host_array.dtype)
        for part, pointer in self._parts(np.ascontiguousarray(host_array), array):
            if self._staged + len(part) > len(self._stage):
                self.synchronize()
            stage = self._stage[self._staged : self._staged + len(part)]
            stage[:] = part
            self._staged += len(part)
            pointer.copy_from_host_async(stage.ctypes.data, len(part), self._stream)
        return array

    def download(self, array: DeviceArray) -> np.ndarray:
        """Copy an array, or its leading rows, to the host, after the work that is queued."""
        host_array = np.empty(array.shape, array.dtype)
        for part, pointer in self._parts(host_array, array):
            # Should the wait be interrupted, the next upload must not use the stage before it ends.
            self._staged = len(self._stage)
            pointer.copy_to_host_async(self._stage.ctypes.data, len(part), self._stream)
            self.synchronize()
            part[:] = self._stage[: len(part)]
        return host_array

    def synchronize(self) -> None:
        """Sleep until everything queued so far is done."""
        self._drained.record(self._stream)
        self._drained.synchronize()
        self._staged = 0

    def _parts(
        self, host_array: np.ndarray, array: DeviceArray
    ) -> Iterator[tuple[np.ndarray, Any]]:
        """Matching bytes on the host and on the device, as many at a time as fit in the stage."""
        content = as_bytes(host_array)
        for start in range(0, len(content), len(self._stage)):
            yield content[start : start + len(self._stage)], _pointer(array) + start


def _pointer(array: DeviceArray) -> Any:
    """CuPy's pointer to the array's memory."""
    pointer = array.gpu_data.owner.data
    if pointer.ptr != array.device_ctypes_pointer.value or not array.is_c_contiguous():
        raise ValueError("only whole arrays, or their leading rows, can be copied")
    return pointer

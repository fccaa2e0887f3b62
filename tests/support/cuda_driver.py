"""A stand-in for NVIDIA's driver library, with two like GPUs whose memory is the host's.

Every call completes before it returns. Each public method of `Driver` is the entry point of
that name; it receives its arguments as integers.
"""

import ctypes
import itertools
import threading
import time
import traceback
import weakref
from ctypes import c_float, c_int32, c_uint32, c_uint64

from .ptx.build import compile_c
from .ptx.kernel import aligned_bytes

NAME = b"PTX runner (no GPU)"
GPUS = 2
COMPUTE_CAPABILITY = (12, 0)  # `emulated_gpu` can change it
MULTIPROCESSORS = 2
MEMORY_BYTES = 2**31
VERSION = 13050
SHARED_BYTES_PER_BLOCK = 48 * 1024

_POISON = 0xFF
_FIRST_CONTEXT = 0xC0  # each GPU has one
_NOT_SUPPORTED = 801
_ATTRIBUTES = {  # by CUdevice_attribute
    1: 1024,  # threads in a block
    8: SHARED_BYTES_PER_BLOCK,
    10: 32,  # warp size
    16: MULTIPROCESSORS,
    41: 1,  # unified addressing
}
_MAJOR, _MINOR = 75, 76
_NOTHING_TO_DO = {
    "cuInit", "cuDevicePrimaryCtxRelease", "cuCtxSynchronize",
    "cuStreamSynchronize", "cuStreamDestroy", "cuLibraryUnload", "cuKernelSetAttribute",
    "cuEventDestroy",
}  # fmt: skip
_GIVES_HANDLE = {
    "cuStreamCreate", "cuStreamCreateWithPriority", "cuLibraryLoadData", "cuLibraryGetKernel",
    "cuLibraryGetModule", "cuKernelGetFunction", "cuEventCreate",
}  # fmt: skip
_GIVES_ZERO = {"cuKernelGetAttribute", "cuFuncGetAttribute"}
_COPIES = {"cuMemcpyHtoD", "cuMemcpyDtoH", "cuMemcpyDtoD", "cuMemcpy"}

# NVIDIA's Python bindings find every entry point through cuGetProcAddress.
_LIBRARY_SOURCE = """
#pragma GCC visibility push(default)
void *(*find_entry_point)(const char *);
int cuGetProcAddress_v2(const char *name, void **entry, int version, long flags, int *status) {
    *entry = find_entry_point(name);
    if (status) *status = 0;
    return 0;
}
"""
_EntryPoint = ctypes.CFUNCTYPE(ctypes.c_int, *[c_uint64] * 6)
_Finder = ctypes.CFUNCTYPE(ctypes.c_void_p, ctypes.c_char_p)

_allocations = weakref.WeakValueDictionary()
_allocations_lock = threading.Lock()


def allocate(size):
    """Poisoned bytes of device memory, which kernels can reach for as long as they are kept."""
    memory = aligned_bytes(size, _POISON)
    with _allocations_lock:
        _allocations[memory.ctypes.data] = memory
    return memory


def live_allocations():
    with _allocations_lock:
        return list(_allocations.values())


class _ThreadState(threading.local):
    def __init__(self):
        self.contexts = []


_thread = _ThreadState()


def current_gpu():
    """This thread's. As in CUDA, a new thread starts on GPU 0."""
    return (_current_context() or _FIRST_CONTEXT) - _FIRST_CONTEXT


def use_gpu(number):
    _thread.contexts[-1:] = [_FIRST_CONTEXT + number]


def _current_context():
    return (_thread.contexts or [0])[-1]


class Driver:
    def __init__(self, on_launch):
        """`on_launch(grid, block, shared_bytes, parameters)` gets the driver's `void **`."""
        self._on_launch = on_launch
        self._handles = itertools.count(0x1000, 16)
        self._owned = {}
        self._recorded_at = {}
        self._entry_points = {}
        self._error_text = ctypes.create_string_buffer(b"not supported by the stand-in driver")
        self._finder = _Finder(self._find)
        path = compile_c(_LIBRARY_SOURCE, "-shared", "-Wl,-soname,libcuda.so.1")
        # Once loaded, this is what any request for libcuda.so.1 in this process finds.
        self.library = ctypes.CDLL(str(path))
        finder = ctypes.c_void_p.in_dll(self.library, "find_entry_point")
        finder.value = ctypes.cast(self._finder, ctypes.c_void_p).value

    def _find(self, name):
        if name not in self._entry_points:
            self._entry_points[name] = _EntryPoint(lambda *args: self._call(name.decode(), args))
        return ctypes.cast(self._entry_points[name], ctypes.c_void_p).value

    def _call(self, name, arguments):
        try:
            if name in _GIVES_HANDLE:
                c_uint64.from_address(arguments[0]).value = next(self._handles)
            elif name in _GIVES_ZERO:
                c_int32.from_address(arguments[0]).value = 0
            elif name.removesuffix("Async") in _COPIES:
                ctypes.memmove(*arguments[:3])
            elif name not in _NOTHING_TO_DO:
                getattr(self, name)(*arguments)
        except Exception:  # which cannot pass through the C caller
            traceback.print_exc()
            return _NOT_SUPPORTED
        return 0

    def cuDriverGetVersion(self, version, *_):
        c_int32.from_address(version).value = VERSION

    def cuGetErrorName(self, _error, text, *_):
        c_uint64.from_address(text).value = ctypes.addressof(self._error_text)

    cuGetErrorString = cuGetErrorName

    def cuDeviceGetCount(self, count, *_):
        c_int32.from_address(count).value = GPUS

    def cuDeviceGet(self, device, number, *_):
        c_int32.from_address(device).value = c_int32(number).value

    def cuDeviceGetUuid(self, uuid, device, *_):
        ctypes.memset(uuid, c_int32(device).value, 16)

    def cuDeviceGetName(self, name, *_):
        ctypes.memmove(name, NAME + b"\0", len(NAME) + 1)

    def cuDeviceGetAttribute(self, value, attribute, *_):
        attributes = {**_ATTRIBUTES, _MAJOR: COMPUTE_CAPABILITY[0], _MINOR: COMPUTE_CAPABILITY[1]}
        c_int32.from_address(value).value = attributes.get(c_uint32(attribute).value, 0)

    def cuDevicePrimaryCtxRetain(self, context, device, *_):
        c_uint64.from_address(context).value = _FIRST_CONTEXT + c_int32(device).value

    def cuStreamGetCtx(self, _stream, context, *_):
        c_uint64.from_address(context).value = _FIRST_CONTEXT + current_gpu()

    def cuCtxGetDevice(self, device, *_):
        c_int32.from_address(device).value = current_gpu()

    def cuCtxGetCurrent(self, context, *_):
        c_uint64.from_address(context).value = _current_context()

    def cuCtxSetCurrent(self, context, *_):
        _thread.contexts[-1:] = [context]

    def cuCtxPushCurrent(self, context, *_):
        _thread.contexts.append(context)

    def cuCtxPopCurrent(self, context, *_):
        c_uint64.from_address(context).value = _thread.contexts.pop()

    def cuMemGetInfo(self, free, total, *_):
        c_uint64.from_address(free).value = c_uint64.from_address(total).value = MEMORY_BYTES

    def cuMemAlloc(self, pointer, size, *_):
        memory = allocate(size)
        self._owned[memory.ctypes.data] = memory
        c_uint64.from_address(pointer).value = memory.ctypes.data

    def cuMemFree(self, pointer, *_):
        del self._owned[pointer]

    def cuEventRecord(self, event, *_):
        self._recorded_at[event] = time.perf_counter()

    def cuEventElapsedTime(self, milliseconds, first, second, *_):
        seconds = self._recorded_at[second] - self._recorded_at[first]
        c_float.from_address(milliseconds).value = 1000 * seconds

    def cuLaunchKernelEx(self, configuration, _kernel, parameters, *_):
        sizes = list((c_uint32 * 7).from_address(configuration))
        self._on_launch(sizes[:3], sizes[3:6], sizes[6], parameters)

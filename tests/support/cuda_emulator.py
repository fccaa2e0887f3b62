"""Makes numba-cuda's ordinary launches run on the PTX runner when there is no GPU.

    with emulated_gpu(capability=(7, 5), order="shuffled", counting=True) as launches:
        kernel[grid, block, stream](...)
    launches.total().warp_instructions

A fault is raised from the launch itself, as KernelFault.
"""

import contextlib
import ctypes
import dataclasses
import functools
import inspect
import subprocess
import sys
import threading

from . import cuda_driver, fake_cupy
from .ptx import Counts, Kernel, KernelFault, Settings, Traffic

_PROBE = """
import ctypes
driver, count = ctypes.CDLL("libcuda.so.1"), ctypes.c_int()
assert driver.cuInit(0) == 0 and driver.cuDeviceGetCount(ctypes.byref(count)) == 0 and count.value
"""


@dataclasses.dataclass(frozen=True)
class Launch:
    kernel: str  # the Python function's name
    gpu: int
    grid: tuple[int, int, int]
    block: tuple[int, int, int]
    ptx: str = dataclasses.field(repr=False)
    argument_types: tuple = dataclasses.field(repr=False)
    counts: Counts | None  # traffic is by argument: "values", "pair[0]" or "state.position"


class Launches(list):
    """The launches made, from any thread, within a `launch_settings` block."""

    def total(self, kernel=None):
        """The summed counts of all launches, or of one kernel's."""
        chosen = [launch.counts for launch in self if kernel in (None, launch.kernel)]
        if not chosen or None in chosen:
            raise ValueError("nothing was counted: launch the kernel with counting=True")
        return sum(chosen, Counts())


@functools.cache
def has_real_gpu():
    # In another process, since a real driver library would shut the stand-in out of this one.
    return subprocess.run([sys.executable, "-S", "-c", _PROBE], capture_output=True).returncode == 0


def install():
    """Stand in for the driver for the rest of this process.

    Returns False, having done nothing, if there is a real GPU.
    """
    if has_real_gpu():
        return False
    with _install_lock:
        _emulator()
    return True


@contextlib.contextmanager
def launch_settings(**changes):
    """Change fields of `ptx.Settings` for all threads, and yield the Launches made meanwhile.

    Blocks nest. On a real GPU the settings do nothing and no launch is recorded.
    """
    launches = Launches()
    if not install():
        yield launches
        return
    emulator = _emulator()
    outer = emulator.settings, emulator.recorders
    emulator.settings = dataclasses.replace(emulator.settings, **changes)
    emulator.recorders = (*emulator.recorders, launches)
    try:
        yield launches
    finally:
        emulator.settings, emulator.recorders = outer


@contextlib.contextmanager
def emulated_gpu(capability=None, **changes):
    """`launch_settings`, with `import cupy` giving the stand-in: gpusim then finds a GPU.

    Kernels are compiled as numba would for a GPU of that compute capability.
    """
    with launch_settings(**changes) as launches, contextlib.ExitStack() as stack:
        if install():
            stack.enter_context(fake_cupy.in_place_of_cupy())
            stack.callback(_become, cuda_driver.COMPUTE_CAPABILITY)
            _become(capability or cuda_driver.COMPUTE_CAPABILITY)
        yield launches


def _become(capability):
    from numba import cuda

    cuda_driver.COMPUTE_CAPABILITY = tuple(capability)
    for gpu in cuda.gpus:  # numba asks the driver only once
        gpu._device.compute_capability = tuple(capability)


def _named_arrays(name, value):
    if isinstance(value, tuple):
        fields = getattr(value, "_fields", None)
        for i, member in enumerate(value):
            yield from _named_arrays(f"{name}.{fields[i]}" if fields else f"{name}[{i}]", member)
    elif hasattr(value, "device_ctypes_pointer"):
        yield name, value.device_ctypes_pointer.value or 0


def _traffic_by_argument(traffic, allocations, arguments):
    named = {}
    for argument, value in arguments.items():
        for name, address in _named_arrays(argument, value):
            owners = (a for a in allocations if 0 <= address - a.ctypes.data < a.nbytes)
            named[name] = sum((traffic[owner.ctypes.data] for owner in owners), Traffic())
    return named


class _Emulator:
    def __init__(self):
        self.settings, self.recorders = Settings(), ()
        self._lock = threading.RLock()
        self._function = self._kernel = self._request = None
        self._driver = cuda_driver.Driver(self._receive)

        from numba.cuda import dispatcher
        from numba.cuda.cudadrv.driver import driver

        # numba looks for the driver on import, and remembers having found none.
        driver.lib = self._driver.library
        driver.is_initialized, driver.initialization_error = False, None

        numba_call, numba_launch = dispatcher.CUDADispatcher.call, dispatcher._Kernel.launch

        def call(jitted, *arguments):
            with self._lock:
                # Only the dispatcher knows it: a kernel from numba's disk cache does not.
                self._function = jitted.py_func
                return numba_call(jitted, *arguments)

        def launch(compiled, arguments, *configuration, **options):
            submit = functools.partial(numba_launch, compiled, arguments, *configuration, **options)
            self._launch(compiled, arguments, submit)

        dispatcher.CUDADispatcher.call, dispatcher._Kernel.launch = call, launch

    def _receive(self, grid, block, shared_bytes, parameters):
        sizes = self._kernel.parameter_sizes
        pointers = (ctypes.c_void_p * len(sizes)).from_address(parameters) if sizes else []
        values = [ctypes.string_at(*parameter) for parameter in zip(pointers, sizes, strict=True)]
        self._request = tuple(grid), tuple(block), shared_bytes, values

    def _launch(self, compiled, arguments, submit):
        """Let numba pack the launch for the driver, then run it here, where errors can rise."""
        name = self._function.__name__
        kernel = self._kernel = _built(compiled.library, cuda_driver.COMPUTE_CAPABILITY)
        submit()
        grid, block, shared_bytes, values = self._request
        if shared_bytes + kernel.static_shared_bytes > cuda_driver.SHARED_BYTES_PER_BLOCK:
            raise KernelFault(f"{name}: more than 48 KiB of shared memory")
        allocations = cuda_driver.live_allocations()
        try:
            counts = kernel.launch(grid, block, values, allocations, self.settings, shared_bytes)
        except KernelFault as fault:
            raise KernelFault(f"{name}: {fault} (PTX in {kernel.save_ptx()})") from None
        if counts:
            named = inspect.signature(self._function).bind(*arguments).arguments
            counts.traffic = _traffic_by_argument(counts.traffic, allocations, named)
        gpu, types = cuda_driver.current_gpu(), compiled.argument_types
        for launches in self.recorders:
            launches.append(Launch(name, gpu, grid, block, kernel.ptx, types, counts))


@functools.cache
def _built(library, capability):
    """The driver is only given a cubin. This is the PTX of the same link, also after caching.

    numba links for the current GPU, so `capability` only keeps the results apart.
    """
    return Kernel(library.get_lto_ptx() if library._lto else library.get_asm_str())


_install_lock = threading.Lock()
_emulator = functools.cache(_Emulator)

"""gpusim's CuPy module, and the stand-ins beneath it."""

import gc
import inspect
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from numba import cuda

from gpusim.backends.cuda.device import STAGE_BYTES, GpuStream, describe_device
from tests.support import cuda_driver, cuda_emulator, fake_cupy

pytestmark = pytest.mark.filterwarnings("ignore:.*Grid size")


@cuda.jit
def increment(values):
    values[cuda.grid(1)] += 1


@pytest.mark.parametrize(
    "array",
    [
        np.arange(24.0).reshape(2, 3, 4).T,
        np.array([(1, 2.5), (3, 4.5)], np.dtype([("a", "i2"), ("b", "f8")], align=True)),
        np.zeros((0, 3), np.int32),
    ],
    ids=["transposed", "records", "empty"],
)
def test_download_returns_what_was_uploaded(stream, array):
    np.testing.assert_array_equal(stream.download(stream.upload(array)), array, strict=True)


def test_an_array_larger_than_the_pinned_stage_crosses_in_parts(stream):
    array = np.arange(2 * STAGE_BYTES // 8 + 3)
    np.testing.assert_array_equal(stream.download(stream.upload(array)), array)


def test_only_leading_rows_of_an_array_can_be_downloaded(stream):
    array = stream.upload(np.arange(8))
    assert stream.download(array[:2]).tolist() == [0, 1]
    for part in (array[2:], array[::2]):
        with pytest.raises(ValueError, match="leading rows"):
            stream.download(part)


def test_memory_starts_poisoned_and_lives_as_long_as_its_array(emulated_stream):
    array = emulated_stream.empty(12345, np.float32)
    gc.collect()
    assert np.isnan(emulated_stream.download(array)).all()
    assert array.nbytes in [memory.size for memory in cuda_driver.live_allocations()]
    del array
    gc.collect()
    assert 4 * 12345 not in [memory.size for memory in cuda_driver.live_allocations()]


def test_kernel_reaches_its_array_among_a_thousand(stream):
    arrays = [stream.upload(np.full(4, i, np.int32)) for i in range(1000)]
    for i in (0, 499, 999):
        increment[1, 4, stream.handle](arrays[i])
        assert stream.download(arrays[i]).tolist() == [i + 1] * 4


def test_two_threads_launch_at_once_under_the_same_settings(emulated_stream):
    def count_up(start):
        stream = GpuStream()
        values = stream.upload(np.full(64, start, np.int32))
        for _ in range(20):
            increment[2, 32, stream.handle](values)
        return set(stream.download(values))

    with cuda_emulator.launch_settings(counting=True) as launches, ThreadPoolExecutor(2) as pool:
        assert list(pool.map(count_up, [0, 100])) == [{20}, {120}]
    assert launches.total().traffic["values"].stores == 2 * 20 * 64


def test_gpu_is_found_only_within_the_context():
    if not cuda_emulator.install():
        pytest.skip("a real GPU is in use")
    with cuda_emulator.emulated_gpu():
        device = describe_device()
    assert (device.compute_capability, device.driver_version) == ((12, 0), (13, 5))
    with pytest.raises((ImportError, RuntimeError), match=r"cupy|cudaError"):
        describe_device()


def test_kernel_loaded_from_the_disk_cache_still_runs(tmp_path, monkeypatch, emulated_stream):
    stream = emulated_stream
    source = tmp_path / "cached.py"
    source.write_text("def double(values):\n    values[0] *= 2\n")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(cuda.config, "CACHE_DIR", str(tmp_path))
    from cached import double

    values = stream.upload(np.int32([3]))
    for cache_hits in (0, 1):
        kernel = cuda.jit(cache=True)(double)
        with cuda_emulator.launch_settings(counting=True) as launches:
            kernel[1, 1, stream.handle](values)
        assert launches.total("double").traffic["values"].stores == 1
        assert kernel.stats.cache_hits.total() == cache_hits
    assert stream.download(values) == [12]


@pytest.mark.slow
def test_stand_in_installs_after_cupy_and_numba_have_found_no_driver():
    script = """
import contextlib, numpy
from numba import cuda
from gpusim.backends.cuda.device import GpuStream, describe_device
from tests.support.cuda_emulator import emulated_gpu

@cuda.jit
def mark(values):
    values[0] = 7

for look in (describe_device, cuda.current_context, lambda: mark[1, 1](numpy.zeros(1))):
    with contextlib.suppress(Exception):
        look()
with emulated_gpu():
    stream = GpuStream()
    values = stream.empty(1, numpy.int32)
    mark[1, 1, stream.handle](values)
    assert stream.download(values) == [7]
"""
    subprocess.run([sys.executable, "-c", script], check=True, cwd=Path(__file__).parents[2])


PROTOCOLS = ("__init__", "__enter__", "__exit__", "__cuda_array_interface__")


def stood_in(fake, real):
    """Pairs of a stand-in function and CuPy's own."""
    for name, member in vars(fake).items():
        if name.startswith("_") and name not in PROTOCOLS:
            continue
        # device.py builds only these two itself.
        if name == "__init__" and fake not in (fake_cupy.Stream, fake_cupy.Event):
            continue
        counterpart = getattr(real, name)
        if isinstance(member, SimpleNamespace | type):
            yield from stood_in(member, counterpart)
        elif callable(member):
            yield member, counterpart


def parameter_names(function):
    # Compiled functions give their signature on the first line of their docstring.
    if documented := re.match(r"[\w.]+\((.*)\)", function.__doc__ or ""):
        return re.findall(r"(\w+)(?:=[^,]*)?(?:,|$)", documented[1])
    return list(inspect.signature(function).parameters)


def test_every_stood_in_name_and_parameter_exists_in_cupy():
    cupy = pytest.importorskip("cupy")
    assert hasattr(cupy.ndarray, "data") and hasattr(cupy.cuda.MemoryPointer, "ptr")
    assert cupy.cuda.Stream.null.ptr == 0
    assert str(cupy.cuda.memory.OutOfMemoryError(8, 0)).startswith("Out of memory allocating")
    pairs = list(stood_in(fake_cupy.cupy, cupy))
    assert len(pairs) == 22
    for fake, real in pairs:
        parameters = inspect.signature(fake).parameters.values()
        positional = [p.name for p in parameters if p.kind is not p.KEYWORD_ONLY]
        assert parameter_names(real)[: len(positional)] == positional
        assert {p.name for p in parameters} <= set(parameter_names(real))

import importlib.util

import pytest

from tests.support import cuda_emulator

if importlib.util.find_spec("numba_cuda") is None:
    collect_ignore = [
        "test_alignment.py",
        "test_compile.py",
        "test_device.py",
        "test_faults.py",
        "test_kernels.py",
    ]


@pytest.fixture
def stream():
    """A stream on the real GPU if there is one, and otherwise on the runner."""
    from gpusim.backends.cuda.device import GpuStream

    with cuda_emulator.emulated_gpu():
        yield GpuStream()


@pytest.fixture
def emulated_stream(stream):
    if cuda_emulator.has_real_gpu():
        pytest.skip("a real GPU is in use")
    return stream

"""Compiling for real architectures, and the occupancy that follows."""

import numpy as np
import pytest
from numba import cuda, float32

from tests.support.cuda_compile import ARCHITECTURES, compile_kernel, occupancy
from tests.support.cuda_emulator import emulated_gpu

pytestmark = pytest.mark.filterwarnings("ignore:.*Grid size")


@cuda.jit(fastmath=True)
def reverse(values):
    held = cuda.shared.array(100, np.float32)
    held[cuda.threadIdx.x] = values[cuda.threadIdx.x]
    cuda.syncthreads()
    values[cuda.threadIdx.x] = held[99 - cuda.threadIdx.x] / held[0]


@cuda.jit
def hoard(values):
    held = cuda.local.array(48, np.float32)
    for i in range(48):
        held[i] = values[i]
    cuda.syncthreads()
    for i in range(48):
        values[i] = held[47 - i]


def test_kernel_compiles_for_every_architecture_with_its_own_options():
    compiled = compile_kernel(reverse, [float32[::1]])
    assert tuple(compiled) == ARCHITECTURES
    for kernel in compiled.values():
        assert kernel.cubin.startswith(b"\x7fELF")
        assert (kernel.shared_bytes, kernel.spill_bytes, kernel.stack_bytes) == (400, 0, 0)
        assert 4 <= kernel.registers <= 32
        assert kernel.occupancy(256) == 1
    assert "sm_120" in compiled[120].ptx
    assert "div.approx" in compiled[75].ptx


@pytest.mark.parametrize(("architecture", "target"), [(75, "sm_75"), (120, "sm_120a")])
def test_the_code_is_what_numba_launches_on_that_gpu(emulated_stream, architecture, target):
    with emulated_gpu(capability=divmod(architecture, 10)) as launches:
        reverse[1, 100, emulated_stream.handle](emulated_stream.upload(np.ones(100, np.float32)))
    (launch,) = launches
    assert f".target {target}\n" in launch.ptx
    compiled = compile_kernel(reverse, launch.argument_types, [architecture])
    assert compiled[architecture].ptx == launch.ptx.rstrip("\0")


def test_too_few_registers_show_as_spills():
    kernel = compile_kernel(hoard, [float32[::1]], [80], max_registers=24)[80]
    assert kernel.registers <= 24
    assert kernel.spill_bytes > 0
    assert kernel.stack_bytes > 0


@pytest.mark.parametrize(
    ("architecture", "block_size", "registers", "shared_bytes", "warps", "most"),
    [
        (80, 32, 32, 0, 32, 64),  # 32 blocks
        (80, 256, 33, 0, 48, 64),  # 33 registers count as 40
        (80, 32, 88, 0, 20, 64),  # 5 warps for each scheduler
        (89, 64, 32, 10240, 18, 48),  # 9 blocks of 10 + 1 KiB
        (75, 64, 32, 8192, 16, 32),  # 8 blocks, with nothing reserved
        (89, 33, 32, 0, 48, 48),  # a partly filled warp counts as a whole one
        (90, 1024, 128, 0, 0, 64),  # does not fit
    ],
)
def test_occupancy_follows_the_tightest_limit(
    architecture, block_size, registers, shared_bytes, warps, most
):
    assert occupancy(architecture, block_size, registers, shared_bytes) == warps / most

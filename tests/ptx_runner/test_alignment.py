"""Each array lies as badly as its declaration allows, so an unaligned one of records faults."""

import numpy as np
import pytest
from numba import cuda

from gpusim.backends.cuda.probe import compiler_versions
from gpusim.kernels.cuda.toolkit import shared_array
from tests.support.cuda_emulator import emulated_gpu
from tests.support.cuda_machine_code import accesses
from tests.support.ptx import Kernel, KernelFault, Settings

pytestmark = pytest.mark.filterwarnings("ignore:.*Grid size")

PAIR = np.dtype([("first", np.float64), ("second", np.float64)], align=True)
ONE_STORE = """
.visible .entry store() {{
    .reg .b64 %rd<2>;
    .{space} .align {alignment} .b8 array[64];
    mov.u64 %rd1, array;
    st.{space}.b{bits} [%rd1+16], 0;
}}
"""


@pytest.mark.parametrize("space", ["shared", "local", "global"])
@pytest.mark.parametrize("size", [2, 8])
def test_an_access_may_be_as_wide_as_its_array_s_alignment_and_no_wider(space, size):
    def store(alignment):
        kernel = Kernel(ONE_STORE.format(space=space, alignment=alignment, bits=8 * size))
        kernel.launch((1, 1, 1), (1, 1, 1), [], [], Settings())

    store(alignment=size)
    with pytest.raises(KernelFault, match=f"misaligned access of {size} bytes"):
        store(alignment=size // 2)


@cuda.jit
def multiply_pairs(values):
    me = cuda.threadIdx.x
    odd, pairs, more = shared_array(3, np.uint8), shared_array(2, PAIR), shared_array(2, PAIR)
    odd[me], pairs[me].first, more[me].first = me, values[me], -1.0
    cuda.syncthreads()
    values[odd[me]] = pairs[1 - me].first * more[1 - me].first


def test_two_like_arrays_of_the_toolkit_are_aligned_and_distinct(stream):
    values = stream.upload(np.array([1.0, 2.0]))
    multiply_pairs[1, 2, stream.handle](values)
    assert stream.download(values).tolist() == [-2.0, -1.0]


@cuda.jit
def swap_unaligned(values):
    me, pairs = cuda.threadIdx.x, cuda.shared.array(2, PAIR)
    pairs[me].first = values[me]
    cuda.syncthreads()
    values[me] = pairs[1 - me].first


def test_records_declared_numba_s_way_fault_on_blackwell(emulated_stream):
    if compiler_versions()["NVVM"] < (13, 0):
        pytest.skip("this is how CUDA 13 compiles")
    swap, values = swap_unaligned[1, 2, emulated_stream.handle], emulated_stream.upload(np.ones(2))
    for capability in (10, 0), (12, 0):
        with emulated_gpu(capability), pytest.raises(KernelFault, match="misaligned"):
            swap(values)


def test_the_machine_code_s_misaligned_accesses_are_found():
    found = accesses(
        "LDS.64 R2, [UR16+0x3654] ; STS.128 [R3+0x20], R4 ; LDS.U8 R0, [R1+0x3] ; "
        "ATOMS.ADD RZ, [R2.X4+-0x2], R3 ; STL [R1], R0 ; LDG.E.64 R2, desc[UR4][R2.64+0x4] ;"
    )
    assert [(each.space, each.size, each.is_misaligned) for each in found] == [
        ("shared", 8, True),
        ("shared", 16, False),
        ("shared", 1, False),
        ("shared", 4, True),
        ("local", 4, False),
    ]

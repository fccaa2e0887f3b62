"""The runner refuses planted bugs in compiled kernels, and accepts them without the bug."""

import numpy as np
import pytest
from numba import cuda

from tests.support.cuda_emulator import launch_settings
from tests.support.ptx import ORDERS, KernelFault

pytestmark = pytest.mark.filterwarnings("ignore:.*Grid size")

(
    NONE, NO_BARRIER, NO_SECOND_BARRIER, NO_SYNCWARP, PLAIN_SUM, SHARED_OVERRUN, SHARED_UNDERRUN,
    GLOBAL_OVERRUN, LOCAL_OVERRUN, UNINITIALISED, EARLY_EXIT, SKIPPED_SHUFFLE, BLOCKS_COLLIDE,
    ENDLESS,
) = range(14)  # fmt: skip


@cuda.jit
def mix(values, bug):
    """Rotates a block's values, swaps neighbours, and adds the block's sum."""
    me = cuda.threadIdx.x
    ring = cuda.shared.array(64, np.int32)
    total = cuda.shared.array(1, np.int32)
    history = cuda.local.array(4, np.int32)
    row = 0 if bug == BLOCKS_COLLIDE else cuda.blockIdx.x
    if me == 0 and bug != UNINITIALISED:
        total[0] = 0
    cuda.syncthreads()
    if bug == EARLY_EXIT and me == 40:
        return
    ring[me + (bug == SHARED_OVERRUN) - 128 * (bug == SHARED_UNDERRUN)] = values[row, me]
    if bug != NO_BARRIER:
        cuda.syncthreads()
    value = ring[(me + 1) % 64]
    if bug != NO_SECOND_BARRIER:
        cuda.syncthreads()
    ring[me] = value
    if bug != NO_SYNCWARP:
        cuda.syncwarp()
    for i in range(4):
        history[(me + i) & 3] = ring[me ^ i]  # at fixed places, it would stay in registers
    value = history[((me + 1) & 3) + 4 * (bug == LOCAL_OVERRUN)]
    if bug != SKIPPED_SHUFFLE or me != 3:
        value = cuda.shfl_sync(0xFFFFFFFF, value, cuda.laneid)
    if bug == PLAIN_SUM:
        total[0] += value
    else:
        cuda.atomic.add(total, 0, value)
    cuda.syncthreads()
    while bug == ENDLESS and total[0] > 0:
        cuda.syncthreads()
    values[row + 2 * (bug == GLOBAL_OVERRUN), me] = value + total[0]


START = np.arange(128, dtype=np.int32).reshape(2, 64)
MIXED = np.roll(START, -1, axis=1)[:, np.arange(64) ^ 1] + START.sum(axis=1, keepdims=True)


def run_mix(stream, bug, **settings):
    values = stream.upload(START)
    with launch_settings(branch_budget=100_000, **settings):
        mix[2, 64, stream.handle](values, np.int32(bug))
    return stream.download(values)


@pytest.mark.parametrize("counting", [False, True])
@pytest.mark.parametrize("order", ORDERS)
def test_correct_kernel_passes_in_every_order(stream, order, counting):
    np.testing.assert_array_equal(run_mix(stream, NONE, order=order, counting=counting), MIXED)


@pytest.mark.parametrize("counting", [False, True])
@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize(
    ("bug", "message"),
    [
        (NO_BARRIER, "shared race|uninitialised shared"),
        (NO_SECOND_BARRIER, "shared race"),
        (NO_SYNCWARP, "shared race"),
        (PLAIN_SUM, "shared race"),
        (BLOCKS_COLLIDE, "global race"),
        (SHARED_OVERRUN, "out-of-bounds shared write"),
        (SHARED_UNDERRUN, "out-of-bounds shared write"),
        (GLOBAL_OVERRUN, "out-of-bounds global write"),
        (LOCAL_OVERRUN, "out-of-bounds local read"),
        (UNINITIALISED, "uninitialised shared"),
        (EARLY_EXIT, "divergent barrier"),
        (SKIPPED_SHUFFLE, "deadlock"),
        (ENDLESS, "branch budget"),
    ],
)
def test_planted_bug_is_named_in_every_order(emulated_stream, bug, message, order, counting):
    with pytest.raises(KernelFault, match=message):
        run_mix(emulated_stream, bug, order=order, counting=counting)


def test_unchecked_race_gives_an_answer_for_each_order_and_seed(emulated_stream):
    def answer(order, seed=0):
        settings = {"checks": False, "order": order, "seed": seed}
        return run_mix(emulated_stream, NO_SECOND_BARRIER, **settings).tobytes()

    assert len({*map(answer, ORDERS), answer("shuffled", 1)}) == 4
    assert answer("shuffled", 1) == answer("shuffled", 1)

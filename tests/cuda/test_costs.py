"""What the kernels use, from NVIDIA's compiler and from counts on the PTX runner."""

from dataclasses import replace

import pytest

pytest.importorskip("numba_cuda")

from tests.support import cuda_costs
from tests.support.cuda_compile import ARCHITECTURES
from tests.support.cuda_costs import compiled_for_each_architecture, cost_of_step, setup_of
from tests.support.cuda_emulator import has_real_gpu

pytestmark = [pytest.mark.more, pytest.mark.skipif(has_real_gpu(), reason="counts need no GPU")]


@pytest.fixture(scope="module")
def paper():
    return cost_of_step(setup_of())


def test_the_paper_s_kernel_never_spills_and_half_fills_every_architecture(paper):
    compiled = compiled_for_each_architecture(setup_of(), paper.argument_types)
    assert tuple(compiled) == ARCHITECTURES
    for kernel in compiled.values():
        assert kernel.cubin.startswith(b"\x7fELF")
        assert kernel.spill_bytes == 0
        assert kernel.occupancy(cuda_costs.plan_of(setup_of()).threads_per_replica) >= 0.5


def test_a_step_costs_under_four_times_its_thermostat(paper):
    limit = cost_of_step(setup_of(), steps=16, kernel=cuda_costs.thermostat_only)
    assert limit.lane_instructions < paper.lane_instructions < 4 * limit.lane_instructions


def test_the_control_adds_under_three_tenths_to_a_step(paper):
    plain = cost_of_step(replace(setup_of(), variance_reduction=False))
    assert 1.05 < paper.lane_instructions / plain.lane_instructions < 1.3


def test_disks_stay_in_shared_memory_between_samples(paper):
    assert paper.disk_bytes == 0
    assert 2 <= paper.barriers <= 3


def test_float64_work_does_not_grow_with_the_number_of_disks():
    """Disks this small never collide, which leaves the body's share."""
    few, many = (cost_of_step(setup_of(disks=n, box=3e3, radius=0.01), 16) for n in (70, 250))
    assert 0 < few.float64_instructions == many.float64_instructions < 30


@pytest.mark.parametrize(
    ("keys", "steps", "limit"), [(cuda_costs.DENSE, 32, 60_000), (cuda_costs.LARGE, 4, 24_000)]
)
def test_a_block_shares_its_collisions_among_its_threads(keys, steps, limit):
    """One thread that took them all would make a chain of over 90,000 in either gas."""
    assert cost_of_step(setup_of(**keys), steps).chain < limit


def test_the_paper_s_chain_is_under_six_times_its_thermostat_s(paper):
    limit = cost_of_step(setup_of(), steps=16, kernel=cuda_costs.thermostat_only)
    assert limit.chain < paper.chain < 6 * limit.chain


@pytest.mark.parametrize(
    ("keys", "steps", "limit"), [({"radius": 0.0}, 2048, 95), ({"model": "ideal"}, 256, 10)]
)
def test_replicas_with_a_thread_each_share_their_warp_s_sectors(keys, steps, limit):
    """With a row apiece in global memory, they would touch 143 and 33."""
    assert 1 < cost_of_step(setup_of(**keys), steps).sectors < limit


@pytest.mark.parametrize(
    "keys", [{"disks": 1100}, cuda_costs.LARGE, {"radius": 0.0}, {"model": "ideal"}], ids=str
)
def test_the_other_kernels_never_spill_on_any_architecture(keys):
    types = cost_of_step(setup_of(**keys), steps=1).argument_types
    compiled = compiled_for_each_architecture(setup_of(**keys), types)
    assert tuple(compiled) == ARCHITECTURES
    for kernel in compiled.values():
        assert kernel.cubin.startswith(b"\x7fELF")
        assert kernel.spill_bytes == 0

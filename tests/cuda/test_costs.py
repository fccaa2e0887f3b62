"""What the kernels use, from NVIDIA's compiler and from counts on the PTX runner."""

import re
from dataclasses import replace

import pytest

pytest.importorskip("numba_cuda")

from gpusim.backends.cuda import windows
from tests.support import cuda_costs
from tests.support.cuda_compile import ARCHITECTURES, compile_kernel
from tests.support.cuda_costs import (
    DENSE,
    compiled_for_each_architecture,
    cost_of_step,
    packed_to,
    plan_of,
    resident_replicas,
    setup_of,
)
from tests.support.cuda_emulator import has_real_gpu
from tests.support.cuda_machine_code import accesses, disassemble

pytestmark = [pytest.mark.more, pytest.mark.skipif(has_real_gpu(), reason="counts need no GPU")]

BLACKWELL = (100, 120)
OTHER_MOTORS = [
    {"motion": "free", "disks": 1000, "box": 670.0},
    {"disks": 500, "kT_2": 1.0, "swim_speed": 1.0},
    {"motion": "free"},
    {"motion": "free", "radius": 0.0},
    {"motion": "turn", "model": "ideal"},
    {"disks": 30, "kT_2": 1.0, "swim_speed": 1.0},
    {"radius": 0.0, "kT_2": 1.0},
    {"motion": "turn", "mass": 100.0},
    {"disks": 100, "kT_2": 1.0, "mass": 100.0},
    {"disks": 60, "field_bins": 8},
    {"motion": "free", "disks": 100, "kT_2": 1.0, "field_bins": 8},
]


@pytest.fixture(scope="module")
def paper():
    return cost_of_step(setup_of())


def instructions(steps=1024, **keys):
    """For each disk of one reservoir and each step, on an H100 and with no control variate."""
    setup = replace(setup_of(**keys), variance_reduction=False)
    return cost_of_step(setup, steps, architecture=90).lane_instructions / setup.point.disks


def assert_aligned(compiled):
    assert tuple(compiled) == ARCHITECTURES
    for number in BLACKWELL:
        kernel = compiled[number]
        found = accesses(disassemble(kernel.cubin))
        is_all_in_registers = kernel.shared_bytes == kernel.stack_bytes == 0
        assert is_all_in_registers or sum(access.size >= 8 for access in found) > 50
        assert [access.text for access in found if access.is_misaligned] == []


def test_the_paper_s_kernel_is_aligned_never_spills_and_has_16_replicas_on_an_h100(paper):
    compiled = compiled_for_each_architecture(setup_of(), paper.argument_types)
    assert_aligned(compiled)
    assert {kernel.spill_bytes for kernel in compiled.values()} == {0}
    assert resident_replicas(setup_of(), compiled[90]) >= 16


def test_the_paper_s_kernel_has_short_machine_code_on_an_h100(paper):
    """It waits for instructions that have left the cache, so its length counts as well as its work.

    Without the hints of `short_code`, it has 8,800 instructions, and 50 of them begin to
    work out an address in shared memory.
    """
    kernel = plan_of(setup_of(), 90).kernel
    code = disassemble(compile_kernel(kernel, paper.argument_types, [90])[90].cubin)
    assert len(re.findall(r"/\*[0-9a-f]{4,}\*/", code)) < 7500
    assert code.count("SR_CgaCtaId") < 20


@pytest.mark.slow
def test_a_formula_s_kernel_has_as_many():
    """It spills, but mostly within the substeps, which few steps take."""
    setup = setup_of(formula="-0.1*v")
    compiled = compiled_for_each_architecture(setup, cost_of_step(setup, steps=1).argument_types)
    assert max(kernel.spill_bytes for kernel in compiled.values()) < 1500
    assert resident_replicas(setup, compiled[90]) >= 16


@pytest.mark.parametrize(
    ("keys", "steps", "limit"),
    [
        ({}, 1024, 240),
        (packed_to(0.01), 512, 490),
        (packed_to(0.05), 128, 1500),
        (DENSE, 32, 7000),
    ],
)
def test_a_disk_s_step_takes_few_instructions_at_any_density(keys, steps, limit):
    """A cell list that is rebuilt in every step needs 500, 770, 1,900 and 8,900."""
    assert instructions(steps, **keys) < limit


def test_the_control_adds_under_a_quarter_to_a_step(paper):
    plain = cost_of_step(replace(setup_of(), variance_reduction=False))
    assert 1.05 < paper.lane_instructions / plain.lane_instructions < 1.25


def test_disks_stay_in_shared_memory_between_samples_and_no_warp_waits_for_another(paper):
    assert paper.disk_bytes == paper.barriers == 0


def test_a_gas_that_is_hotter_than_expected_gets_shorter_windows(monkeypatch):
    usual, sizes_of = instructions(1024, **packed_to(0.05)), windows.sizes_of
    monkeypatch.setattr(windows, "sizes_of", lambda setup: sizes_of(setup)._replace(steps=16))
    # The first few overflow, and take six times as many. The run is long enough to outweigh them.
    assert usual < instructions(1024, **packed_to(0.05)) < 1.5 * usual


def test_float64_work_does_not_grow_with_the_number_of_disks():
    """Disks this small never collide, which leaves the body's share."""
    few, many = (cost_of_step(setup_of(disks=n, box=3e3, radius=0.01), 16) for n in (70, 250))
    assert 0 < few.float64_instructions == many.float64_instructions < 30


@pytest.mark.slow
def test_a_block_shares_its_collisions_among_its_threads():
    """One thread that took them all would make a chain of over 90,000."""
    assert cost_of_step(setup_of(**cuda_costs.LARGE), 4).chain < 24_000


def test_replicas_with_a_thread_each_share_their_warp_s_sectors():
    """With a row apiece in global memory, they would touch 33."""
    assert 1 < cost_of_step(setup_of(model="ideal"), 256).sectors < 10


@pytest.mark.parametrize(
    ("has_control", "most_instructions", "most_sectors"), [(False, 26, 25), (True, 45, 95)]
)
def test_a_sleeping_gas_is_cheap_for_a_lone_replica(has_control, most_instructions, most_sectors):
    """With one thread, and the rest of its warp idle, it would take about 200 a particle."""
    setup = replace(setup_of(radius=0.0), variance_reduction=has_control)
    cost = cost_of_step(setup, 4096, architecture=90)
    assert cost.lane_instructions / setup.point.disks < most_instructions
    assert 1 < cost.sectors < most_sectors


@pytest.mark.slow
@pytest.mark.parametrize("keys", OTHER_MOTORS, ids=str)
def test_the_other_motors_kernels_are_aligned_and_never_spill(keys):
    setup = setup_of(**keys)
    compiled = compiled_for_each_architecture(setup, cost_of_step(setup, steps=1).argument_types)
    assert_aligned(compiled)
    assert {kernel.spill_bytes for kernel in compiled.values()} == {0}


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [{"disks": 1000, "box": 670.0}, cuda_costs.LARGE, {"radius": 0.0}, {"model": "ideal"}],
    ids=str,
)
def test_the_other_kernels_are_aligned_and_hardly_spill_on_any_architecture(keys):
    types = cost_of_step(setup_of(**keys), steps=1).argument_types
    compiled = compiled_for_each_architecture(setup_of(**keys), types)
    assert_aligned(compiled)
    if keys == cuda_costs.LARGE:
        # To keep these few words in registers would cost sm_100 a quarter of its threads.
        assert compiled.pop(100).stack_bytes <= 64
    assert {kernel.spill_bytes for kernel in compiled.values()} == {0}

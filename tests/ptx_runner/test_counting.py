"""Counts and control flow, on PTX short enough to count by hand."""

import numpy as np
import pytest

from tests.support.ptx import Kernel, Settings, Traffic, UnsupportedPtx
from tests.support.ptx.kernel import aligned_bytes


def module(body, functions=""):
    """A kernel that starts with one instruction, which puts the thread's index in %r0."""
    return f"""
        {functions}
        .visible .entry toy(.param .u64 data) {{
            .reg .pred %p<2>; .reg .b32 %r<4>; .reg .b64 %rd<4>;
            mov.u32 %r0, %tid.x;
            {body}
        }}"""


def count(body, threads=32, blocks=1, functions="", data=None):
    data = np.zeros(1, np.int32) if data is None else data
    address = np.uint64(data.ctypes.data).tobytes()
    kernel = Kernel(module(body, functions))
    return kernel.launch(
        (blocks, 1, 1), (threads, 1, 1), [address], [data], Settings(counting=True)
    )


def work(instructions):
    return "add.s32 %r3, %r0, 1;" * instructions


def test_partly_filled_warp_costs_as_much_as_a_full_one():
    counts = count(f"{work(3)} bar.sync 0; ret;", threads=33, blocks=5)
    assert counts.warp_instructions == 5 * 2 * 6
    assert counts.lane_instructions == 5 * 64 * 6
    assert counts.thread_instructions == 5 * 33 * 6
    assert counts.barriers == 5


def test_divergent_warp_pays_for_both_sides_and_rejoins_although_one_is_laid_out_last():
    body = f"""
        setp.lt.u32 %p0, %r0, 4; @%p0 bra COLD;
        {work(5)}
        JOIN: {work(100)} ret;
        COLD: {work(10)} bra.uni JOIN;"""
    counts = count(body, threads=64)
    assert counts.warp_instructions == (3 + 5 + 11 + 101) + (3 + 5 + 101)
    assert counts.thread_instructions == 64 * (3 + 101) + 60 * 5 + 4 * 11


def test_loop_costs_its_longest_lane_although_its_exit_is_laid_out_first():
    body = f"""
        bra.uni LOOP;
        AFTER: {work(100)} ret;
        LOOP: setp.eq.u32 %p0, %r0, 0; @%p0 bra AFTER;
        sub.s32 %r0, %r0, 1; bra.uni LOOP;"""
    counts = count(body)
    assert counts.warp_instructions == 2 + 31 * 4 + 2 + 101
    assert counts.thread_instructions == 32 * (2 + 2 + 101) + 4 * sum(range(32))


def test_lanes_that_skip_work_in_different_iterations_do_not_share_its_cost():
    body = f"""
        mov.u32 %r1, -1;
        LOOP: add.s32 %r1, %r1, 1; setp.eq.u32 %p0, %r1, 8; @%p0 bra AFTER;
        setp.ne.u32 %p1, %r1, %r0; @%p1 bra LOOP;
        {work(20)} bra.uni LOOP;
        AFTER: ret;"""
    assert count(body).warp_instructions == 2 + 8 * (5 + 21) + 3 + 1


def test_jump_table_pays_for_each_case_taken():
    body = f"""
        and.b32 %r1, %r0, 1;
        TABLE: .branchtargets A, B, C;
        brx.idx %r1, TABLE;
        A: {work(2)} bra.uni END;
        B: {work(4)} bra.uni END;
        C: {work(8)}
        END: ret;"""
    assert count(body).warp_instructions == 3 + 3 + 5 + 1


def test_called_function_can_wait_at_a_barrier_and_rejoins_before_its_caller_goes_on():
    double_if_odd = """
        .func (.param .b32 result) double_if_odd(.param .b32 value) {
            .reg .pred %p<1>; .reg .b32 %r<2>;
            ld.param.u32 %r0, [value]; bar.sync 0;
            and.b32 %r1, %r0, 1; setp.eq.u32 %p0, %r1, 1; @%p0 bra ODD;
            st.param.b32 [result], %r0; ret;
            ODD: add.s32 %r0, %r0, %r0; st.param.b32 [result], %r0; ret;
        }"""
    body = """
        { .param .b32 in; st.param.b32 [in], %r0; .param .b32 out;
          call.uni (out), double_if_odd, (in); ld.param.b32 %r1, [out]; }
        ld.param.u64 %rd0, [data]; mad.wide.u32 %rd1, %r0, 4, %rd0;
        st.global.u32 [%rd1], %r1; ret;"""
    data = np.zeros(32, np.int32)
    counts = count(body, functions=double_if_odd, data=data)
    assert data.tolist() == [2 * i if i % 2 else i for i in range(32)]
    assert counts.warp_instructions == 8 + 5 + 2 + 3


def test_float64_arithmetic_and_global_traffic_are_counted_for_active_lanes():
    body = """
        setp.ge.u32 %p0, %r0, 3; @%p0 bra END;
        ld.param.u64 %rd0, [data]; mad.wide.u32 %rd0, %r0, 8, %rd0;
        ld.global.f64 %rd1, [%rd0]; cvt.rn.f64.u32 %rd2, %r0; add.f64 %rd1, %rd1, %rd2;
        st.global.f64 [%rd0], %rd1; red.global.add.u32 [%rd0], 0;
        END: ret;"""
    data = np.ones(3)
    counts = count(body, data=data)
    assert data.tolist() == [1, 2, 3]
    assert counts.float64_instructions == 3 * 2
    expected = Traffic(loads=3, stores=3, atomics=3, bytes=60, sectors=counts.global_sectors)
    assert counts.traffic == {data.ctypes.data: expected}


@pytest.mark.parametrize(
    "instruction",
    ["activemask.b32 %r1", "add.f16 %r1, %r0, %r0", "add.sat.s32 %r1, %r0, 1", "bar.sync 1",
     "mov.u32 %r1, %clock", "call.uni elsewhere, ()"],
)  # fmt: skip
def test_unknown_instruction_is_refused_by_name(instruction):
    with pytest.raises(UnsupportedPtx, match="PTX line 6") as refusal:
        Kernel(module(f"{instruction}; ret;"))
    assert instruction in str(refusal.value)


def test_the_chain_waits_for_the_slowest_warp_at_each_barrier():
    body = f"""
        setp.lt.u32 %p0, %r0, 32; @%p0 bra FIRST;
        {work(10)}
        FIRST: bar.sync 0; @!%p0 bra SECOND;
        {work(100)}
        SECOND: ret;"""
    assert count(body, threads=96, blocks=2).chain == 2 * ((3 + 10 + 1) + (1 + 100 + 1))


@pytest.mark.parametrize(("stride", "sectors"), [(0, 1), (4, 4), (8, 8), (20, 20), (64, 32)])
def test_a_warp_s_access_costs_each_sector_that_it_touches(stride, sectors):
    body = f"""
        ld.param.u64 %rd0, [data]; mul.wide.u32 %rd1, %r0, {stride}; add.s64 %rd2, %rd0, %rd1;
        ld.global.u32 %r1, [%rd2];
        ld.global.u32 %r1, [%rd2];
        ret;"""
    counts = count(body, threads=64, data=aligned_bytes(4096, 0))
    assert counts.global_sectors == 2 * 2 * sectors


def test_local_memory_is_interleaved_by_words():
    body = """
        .local .align 8 .b8 own[8]; mov.u64 %rd0, own;
        st.local.u32 [%rd0], %r0;
        st.local.u64 [%rd0], %rd0;
        ret;"""
    assert count(body).local_sectors == 4 + 8

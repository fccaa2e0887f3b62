"""Compiled kernels give NumPy's answers."""

import math
from collections import namedtuple

import numpy as np
import pytest
from numba import cuda, from_dtype
from numba.cuda import libdevice

from tests.support.cuda_emulator import emulated_gpu, launch_settings
from tests.support.ptx import ORDERS

pytestmark = pytest.mark.filterwarnings("ignore:.*Grid size")


def float_functions(x, out):
    i = cuda.grid(1)
    out[0, i] = math.exp(x[i])
    out[1, i] = math.log(x[i])
    out[2, i] = math.sin(x[i])
    out[3, i] = math.cos(x[i])
    out[4, i] = math.sqrt(x[i])
    out[5, i] = math.floor(-x[i])
    out[6, i] = x[0] / x[i]
    out[7, i] = max(x[i], x[0])
    out[8, i] = math.copysign(x[i], x[0] - x[i])
    out[9, i] = np.int32(x[0] - x[i])
    out[10, i] = math.log1p(x[i])
    out[11, i] = math.atan2(x[i], x[0])
    out[12, i] = math.tan(x[i] * np.float32(0.125))
    out[13, i] = math.atan(x[i])
    out[14, i] = math.sinh(x[i])
    out[15, i] = math.cosh(x[i])
    out[16, i] = math.tanh(x[i])
    out[17, i] = math.log10(x[i])
    out[18, i] = math.pow(x[i], x[1])
    out[19, i] = math.fmod(x[i], x[1])
    out[20, i] = math.ceil(x[i])
    out[21, i] = math.expm1(-x[i])
    out[22, i] = math.isfinite(x[i]) + math.isnan(x[i]) - math.isinf(x[i])


TANH_ROW = 16
HARDWARE_TANH_ERROR = 2**-11  # relative: all that the PTX manual promises of tanh.approx.f32
FLOAT_FUNCTIONS = {fast: cuda.jit(fastmath=fast)(float_functions) for fast in (False, True)}


@pytest.mark.parametrize("capability", [(7, 5), (12, 0)], ids=str)
@pytest.mark.parametrize(
    ("dtype", "fastmath", "tolerance"),
    # On a GPU, fast sine and cosine have an absolute error that grows with the angle.
    [
        (np.float32, False, 5e-7),
        (np.float32, True, 1e-5),
        (np.float64, False, 1e-15),
        (np.float64, True, 1e-15),
    ],
)
def test_float_functions_match_numpy(stream, dtype, fastmath, tolerance, capability):
    x = np.random.default_rng(1).uniform(0.01, 10, 256).astype(dtype)
    out = stream.empty((23, x.size), dtype)
    with emulated_gpu(capability):
        FLOAT_FUNCTIONS[fastmath][2, 128, stream.handle](stream.upload(x), out)
    x = x.astype(float)
    expected = [np.exp(x), np.log(x), np.sin(x), np.cos(x), np.sqrt(x), np.floor(-x), x[0] / x]
    expected += [np.maximum(x, x[0]), np.copysign(x, x[0] - x), np.trunc(x[0] - x)]
    expected += [np.log1p(x), np.arctan2(x, x[0]), np.tan(x / 8), np.arctan(x), np.sinh(x)]
    expected += [np.cosh(x), np.tanh(x), np.log10(x), x ** x[1], np.fmod(x, x[1]), np.ceil(x)]
    expected += [np.expm1(-x), np.ones_like(x)]
    for row, (found, exact) in enumerate(zip(stream.download(out), expected, strict=True)):
        is_hardware_tanh = (row, dtype, fastmath) == (TANH_ROW, np.float32, True)
        relative = HARDWARE_TANH_ERROR if is_hardware_tanh else tolerance
        np.testing.assert_allclose(found, exact, relative, tolerance * fastmath, err_msg=str(row))


@cuda.jit(fastmath=True)
def fast_functions(x, out):
    i = cuda.grid(1)
    out[0, i] = libdevice.fast_sinf(x[i])
    out[1, i] = libdevice.fast_cosf(x[i])
    out[2, i] = libdevice.fast_log2f(x[i])


def test_the_fast_functions_are_as_inexact_as_a_gpu_s_may_be(emulated_stream):
    stream = emulated_stream
    just_below_one = 1 - np.arange(64) / 2**24
    x = np.float32(np.r_[np.linspace(0.51, 1.99, 192), just_below_one])
    out = stream.empty((3, x.size), np.float32)
    fast_functions[2, 128, stream.handle](stream.upload(x), out)
    found, x = stream.download(out), x.astype(float)
    errors = abs(found - [np.sin(x), np.cos(x), np.log2(x)]).max(axis=1)
    np.testing.assert_allclose(errors, [2**-20.5, 2**-20.5, 2**-22], rtol=0.15)
    assert (found[2, x < 1] > 0).any()


@cuda.jit
def integer_functions(left, right, out):
    i = cuda.grid(1)
    a, b = left[i], right[i]
    out[0, i] = a * b + a
    out[1, i] = a // b
    out[2, i] = a % b
    out[3, i] = a >> (b & 63)
    out[4, i] = a << (b & 63)
    out[5, i] = np.uint64(np.uint32(a)) * np.uint64(np.uint32(b)) >> np.uint64(32)
    out[6, i] = np.int16(a) - np.int8(b)
    out[7, i] = min(abs(a), b) ^ ~a
    out[8, i] = cuda.popc(a)
    out[9, i] = a // 7
    out[10, i] = cuda.clz(np.int32(b))
    out[11, i] = cuda.ffs(b)


def test_integer_functions_match_numpy_exactly(stream):
    random = np.random.default_rng(2)
    a = random.integers(-(2**63), 2**63, 256) >> random.integers(0, 60, 256)
    b = random.integers(1, 2**31, 256) * random.choice([-1, 1], 256)
    out = stream.empty((12, 256), np.int64)
    integer_functions[1, 256, stream.handle](stream.upload(a), stream.upload(b), out)
    high_word = a.astype("u4").astype("u8") * b.astype("u4") >> 32
    expected = [a * b + a, a // b, a % b, a >> (b & 63), a << (b & 63), high_word.astype(int)]
    expected += [a.astype("i2").astype(int) - b.astype("i1"), np.minimum(abs(a), b) ^ ~a]
    expected += [np.bitwise_count(a.view("u8")), a // 7]
    expected += [[32 - int(n).bit_length() for n in b.astype("u4")]]
    expected += [[int(n & -n).bit_length() for n in b]]
    np.testing.assert_array_equal(stream.download(out), expected)


@cuda.jit
def collectives(values, out, totals):
    me, everyone = cuda.threadIdx.x, 0xFFFFFFFF
    value = values[me]
    out[0, me] = cuda.shfl_sync(everyone, value, 5)
    out[1, me] = cuda.shfl_up_sync(everyone, value, 3)
    out[2, me] = cuda.shfl_down_sync(everyone, value, 3)
    out[3, me] = cuda.shfl_xor_sync(everyone, np.float64(value), 9)
    out[4, me] = np.uint32(cuda.ballot_sync(everyone, value & 1))
    out[5, me] = cuda.any_sync(everyone, me == 40)
    out[6, me] = cuda.all_sync(everyone, me != 40)
    out[7, me] = cuda.syncthreads_count(value & 1)
    out[8, me] = cuda.syncthreads_or(np.int32(me == 40)) + 2 * cuda.syncthreads_and(me)
    cuda.atomic.add(totals, 0, value)
    cuda.atomic.max(totals, 1, value)
    out[9, me] = cuda.atomic.exch(totals, 2, value)


@pytest.mark.parametrize("order", ORDERS)
def test_collectives_and_atomics_match_numpy(stream, order):
    values = np.random.default_rng(3).integers(-999, 999, 64, dtype=np.int32)
    out, totals = stream.empty((10, 64), np.int64), stream.upload(np.zeros(3, np.int32))
    with launch_settings(order=order):
        collectives[1, 64, stream.handle](stream.upload(values), out, totals)
    out, totals = stream.download(out), stream.download(totals)
    me = np.arange(64)
    warp, lane = np.divmod(me, 32)
    sources = [32 * warp + 5, me - 3 * (lane >= 3), me + 3 * (lane < 29), me ^ 9]
    ballots = ((values & 1) << lane).reshape(2, 32).sum(axis=1)
    votes = [ballots[warp], warp, 1 - warp, np.full(64, np.sum(values & 1)), np.ones(64)]
    np.testing.assert_array_equal(out[:9], [*values[np.array(sources)], *votes])
    assert list(totals[:2]) == [values.sum(), values.max()]
    assert sorted([*out[9], totals[2]]) == sorted([0, *values])


DISK = np.dtype([("x", "f4"), ("kind", "i1"), ("tag", "i1"), ("total", "f8")], align=True)
DISK_TYPE = from_dtype(DISK)
Tables = namedtuple("Tables", "scale unused")


@cuda.jit
def reverse_records(disks, tables):
    me = cuda.threadIdx.x
    held = cuda.shared.array(40, DISK_TYPE, alignment=8)
    held[me].x = disks[me].x
    held[me].total = disks[me].total
    held[me].kind = disks[me].kind
    held[39 - me].tag = me  # shares a word with another thread's `kind`, which is no race
    cuda.syncthreads()
    other = held[39 - me]
    disks[me].x = other.x * tables.scale[0]
    disks[me].kind = other.kind
    disks[me].tag = other.tag
    disks[me].total = other.total


def test_records_and_tuples_pass_through_and_their_traffic_is_named(emulated_stream):
    stream, start = emulated_stream, np.zeros(40, DISK)
    start["x"], start["kind"], start["total"] = np.arange(40), -np.arange(40), np.arange(40) / 7
    disks = stream.upload(start)
    tables = Tables(stream.upload(np.float32([2])), stream.empty(0, np.int32))
    with launch_settings(counting=True) as launches:
        for _ in range(2):
            reverse_records[1, 40, stream.handle](disks, tables)
    start["x"], start["tag"] = 4 * start["x"], np.arange(40)
    np.testing.assert_array_equal(stream.download(disks), start)
    counts = launches.total("reverse_records")
    assert counts.barriers == 2
    traffic = {name: traffic.bytes for name, traffic in counts.traffic.items()}
    assert traffic == {"disks": 80 * (13 + 14), "tables.scale": 80 * 4, "tables.unused": 0}

"""The moments and tails of the normal variates that a GPU makes for the disks' kicks."""

import math
from contextlib import closing

import numpy as np
from numpy import float32, float64, int64, uint32

from gpu_check.report import Report
from gpusim.backends import construct
from gpusim.backends.child_process import call_in_child
from gpusim.backends.cuda.device import GpuStream
from gpusim.backends.trials import Finding
from gpusim.kernels.cuda.thermostat import normal_pair
from gpusim.kernels.cuda.toolkit import cuda, local_array
from gpusim.kernels.physics import random
from tests.support.statistics import BOUND

BLOCK = 128
# Threads, and the pairs of variates that each draws: in all 2^35 variates, 68 of them beyond 6.
SIZE, REHEARSED_SIZE = (2**18, 2**16), (BLOCK, 64)
PAIRS_PER_LAUNCH = 2**10  # for a thread, so that a launch stays short on any GPU
POWERS, TAILS = 6, 6  # the moments 1 to 6, and the chances of a size above 1 to 6
SUMS = POWERS + TAILS + 1  # the last is of the product of a pair


@cuda.jit(fastmath=True)
def add_variates(sums: np.ndarray, first_step: int, steps: int) -> None:
    thread, own = cuda.grid(1), local_array(SUMS, float64)
    for index in range(SUMS):
        own[index] = sums[index, thread]
    stream = uint32(1), uint32(2), uint32(thread)
    for step in range(first_step, first_step + steps):
        words = random.random_words(stream, random.THERMOSTAT, int64(step), uint32(0))
        first, second = normal_pair(float32(1), words[0], words[1])
        for variate in (float64(first), float64(second)):
            power = 1.0
            for index in range(POWERS):
                power *= variate
                own[index] += power
            for index in range(TAILS):
                if abs(variate) > index + 1:
                    own[POWERS + index] += 1
        own[SUMS - 1] += float64(first) * float64(second)
    for index in range(SUMS):
        sums[index, thread] = own[index]


def draw_sums(threads: int, pairs: int) -> np.ndarray:
    with closing(construct("cuda", 1)):
        stream, steps = GpuStream(), min(pairs, PAIRS_PER_LAUNCH)
        sums = stream.upload(np.zeros((SUMS, threads)))
        for first_step in range(0, pairs, steps):
            add_variates[threads // BLOCK, BLOCK, stream.handle](sums, first_step, steps)
        return stream.download(sums).sum(axis=1)


def normal_moment(power: int) -> float:
    return 0 if power % 2 else math.prod(range(1, power, 2))


def check_variates(report: Report) -> None:
    threads, pairs = REHEARSED_SIZE if report.is_rehearsal else SIZE
    count, sums = 2 * threads * pairs, call_in_child(draw_sums, threads, pairs)
    laws = {}  # of each sum's terms: their number, their mean and their variance
    for power in range(1, POWERS + 1):
        mean = normal_moment(power)
        laws[f"moment {power}"] = count, mean, normal_moment(2 * power) - mean**2
    for size in range(1, TAILS + 1):
        chance = math.erfc(size / math.sqrt(2))
        laws[f"share beyond {size}"] = count, chance, chance * (1 - chance)
    laws["product of a pair"] = count // 2, 0, 1
    for (name, (terms, mean, variance)), total in zip(laws.items(), sums, strict=True):
        errors = (total / terms - mean) / math.sqrt(variance / terms)
        detail = f"{total / terms:.7g} in {terms:.3g} draws, {errors:+.1f} errors from {mean:.7g}"
        report.add_check("variates", Finding(name, bool(abs(errors) < BOUND), detail))

"""The kernels' random numbers. The known answers are those published with Random123."""

import math

import numba
import numpy as np
import pytest

from gpusim.kernels.jit import FAST_MATH
from gpusim.kernels.physics import random
from gpusim.model import Point, Setup
from tests.numpy_backend.test_random import KNOWN_ANSWERS
from tests.support.segments import advance

QUESTIONS = np.uint32([[int(word, 16) for word in given.split()] for given, _ in KNOWN_ANSWERS])
ANSWERS = [[int(word, 16) for word in answer.split()] for _, answer in KNOWN_ANSWERS]


def answer(questions, answers):
    for row in range(len(questions)):
        given = questions[row]
        words = random.philox((given[0], given[1], given[2], given[3]), given[4], given[5])
        for column in range(4):
            answers[row, column] = words[column]


@numba.njit(fastmath=FAST_MATH)
def normals(radial, angular):
    pairs = np.empty((len(radial), 2))
    for index in range(len(radial)):
        pairs[index, 0], pairs[index, 1] = random.normal_pair(radial[index], angular[index])
    return pairs


def test_philox_gives_its_known_answers_on_the_cpu():
    answers = np.zeros((3, 4), np.uint32)
    numba.njit(answer)(QUESTIONS, answers)
    assert answers.tolist() == ANSWERS


def test_philox_gives_its_known_answers_in_a_cuda_kernel(cuda):
    from gpusim.backends.cuda.device import GpuStream
    from gpusim.kernels.cuda.toolkit import cuda as toolkit

    stream = GpuStream()
    questions, answers = stream.upload(QUESTIONS), stream.empty((3, 4), np.uint32)
    toolkit.jit(answer)[1, 1, stream.handle](questions, answers)
    assert stream.download(answers).tolist() == ANSWERS


def words_with_end_points():
    ends = np.array([0, 1, 2**30, 2**31, 3 * 2**30, *(2**32 - np.arange(1, 2000, 199))])
    words = np.random.default_rng(0).integers(2**32, size=(2, 100_000))
    return np.hstack([words, np.reshape(np.meshgrid(ends, ends), (2, -1))])


def test_the_hardware_s_box_muller_matches_the_exact_one_out_to_its_end_points(cuda):
    from gpusim.backends.cuda.device import GpuStream
    from gpusim.kernels.cuda.thermostat import normal_pair
    from gpusim.kernels.cuda.toolkit import cuda as toolkit

    @toolkit.jit(fastmath=True)
    def draw(words, pairs):
        for index in range(toolkit.threadIdx.x, len(pairs), toolkit.blockDim.x):
            pair = normal_pair(np.float32(1), words[0, index], words[1, index])
            pairs[index, 0], pairs[index, 1] = pair

    stream, (radial, angular) = GpuStream(), words_with_end_points()
    pairs = stream.empty((len(radial), 2), np.float32)
    draw[1, 32, stream.handle](stream.upload(np.uint32([radial, angular])), pairs)
    found, square = stream.download(pairs) @ [1, 1j], -2 * np.log((radial + 1) / 2**32)
    # The logarithm's error is absolute near 1, and so not small beside a small radius.
    np.testing.assert_allclose(abs(found) ** 2, square, rtol=3e-6, atol=5e-7)
    direction = np.exp(2j * math.pi * angular / 2**32)
    np.testing.assert_allclose(found, abs(found) * direction, rtol=2e-6)


def test_the_polynomial_box_muller_matches_the_exact_one_out_to_its_end_points():
    radial, angular = words_with_end_points()
    uniform = np.float32(radial >> 1 | 1).astype(float) / 2**31
    exact = np.sqrt(-2 * np.log(uniform)) * np.exp(2j * math.pi * angular / 2**32)
    found = normals(np.uint32(radial), np.uint32(angular))
    np.testing.assert_allclose(found @ [1, 1j], exact, rtol=1e-6, atol=0)
    assert np.abs(found).max() == pytest.approx(6.555, abs=1e-3)


@pytest.mark.parametrize("other", [{"seed": 1}, {"replica": 1}, {"gamma_hat": 1e-9}])
def test_neighbouring_streams_share_no_noise_at_any_lag(cpu, other):
    def noise(seed=0, replica=0, gamma_hat=0.0):
        """With so strong a thermostat, each step's velocities are its normals."""
        point = Point(radius=0.0, gamma_th=1e3, kT=1.0, gamma_hat=gamma_hat)
        setup = Setup.create(point, seed=seed, dt=0.2, sleep=False)
        ensemble, steps = cpu.start(setup, replica, 1), []
        for step in range(1, 33):
            ensemble = advance(cpu, [(ensemble, step)])[0].ensemble
            steps.append(cpu.snapshot(ensemble).disk_velocity)
        return np.ravel(steps)

    def largest_correlation(first, second):
        spectrum = np.fft.rfft(first) * np.fft.rfft(second).conj()
        return np.abs(np.fft.irfft(spectrum)).max() / len(first)

    ours = noise()
    assert largest_correlation(ours, np.roll(ours, 400)) > 0.9
    # The largest of 12,800 lags: 5.5 standard errors are passed once in 2,000 tries.
    assert largest_correlation(ours, noise(**other)) < 5.5 / math.sqrt(len(ours))

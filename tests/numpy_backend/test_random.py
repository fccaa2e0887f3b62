"""The known answers are those published with Random123."""

import numba
import numpy as np
import pytest

from gpusim.backends.numpy._random import RandomNumbers, philox, uniform
from gpusim.kernels.physics.random import POINT_KICKS, random_words

KNOWN_ANSWERS = [
    ("00000000 " * 6, "6627e8d5 e169c58d bc57ac4c 9b00dbd8"),
    ("ffffffff " * 6, "408f276d 41c83b0e a20bc7c6 6d5451fd"),
    (
        "243f6a88 85a308d3 13198a2e 03707344 a4093822 299f31d0",
        "d16cfe09 94fdcceb 5001e420 24126ea1",
    ),
]


@pytest.mark.parametrize(("counter_and_key", "answer"), KNOWN_ANSWERS)
def test_philox_gives_its_known_answers(counter_and_key, answer):
    words = tuple(int(word, 16) for word in counter_and_key.split())
    assert " ".join(f"{word:08x}" for word in philox(words[:4], words[4:])) == answer


def test_counters_are_the_kernels_beyond_32_bits_of_step():
    step = 3 * 2**32 + 5
    words = RandomNumbers((11, 12), np.array([13]), step).words(POINT_KICKS, 14)
    stream = tuple(np.uint32([11, 12, 13]))
    expected = numba.njit(random_words)(stream, POINT_KICKS, step, np.uint32(14))
    assert words.ravel().tolist() == list(expected)


def test_a_uniform_is_never_0_or_1():
    lowest, highest = uniform(np.uint64([0, 2**32 - 1]))
    assert 0 < lowest < 1e-9 and 1 - 1e-9 < highest < 1

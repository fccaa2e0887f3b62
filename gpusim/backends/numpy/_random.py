"""The kernels' random numbers, but with exact logarithms, sines and cosines.

The generator, Philox4x32-10, has no state. It computes four random *words* of 32 bits, a *draw*,
from a key and a counter. The key is the grid point's. The counter says which replica and step the
draw belongs to, its purpose, and its index within that purpose. So a replica gets the same numbers
however the work is split up.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gpusim.backends.numpy._state import Floats, Indices

Words = NDArray[np.uint64]  # 32 bits in each, which leaves room for the product of two

WORD = 2**32
# The constants of Philox4x32-10, from Salmon et al., "Parallel random numbers: as easy as 1, 2, 3".
ROUNDS = 10
MULTIPLIERS = 0xD2511F53, 0xCD9E8D57
KEY_INCREMENTS = 0x9E3779B9, 0xBB67AE85
PURPOSE_SHIFT = 24  # the counter's last word has the purpose above the step's 24 highest bits


def philox(counter: tuple[ArrayLike, ...], key: tuple[int, int]) -> Words:
    """Philox4x32-10 of four counter words that broadcast. The result's words are its first axis."""
    a, b, c, d = np.broadcast_arrays(*(np.asarray(word, np.uint64) for word in counter))
    key_low, key_high = key
    for _ in range(ROUNDS):
        first, second = a * MULTIPLIERS[0], c * MULTIPLIERS[1]
        a, b = (second >> 32) ^ b ^ key_low, second & (WORD - 1)
        c, d = (first >> 32) ^ d ^ key_high, first & (WORD - 1)
        key_low = (key_low + KEY_INCREMENTS[0]) % WORD
        key_high = (key_high + KEY_INCREMENTS[1]) % WORD
    return np.stack([a, b, c, d])


@dataclass(frozen=True)
class RandomNumbers:
    """The random numbers of some replicas in one step. `kernels.physics.random` lists purposes."""

    key: tuple[int, int]
    replicas: Indices  # their numbers within the grid point
    step: int

    def of(self, rows: Indices) -> "RandomNumbers":
        """The numbers of only these rows of the replicas."""
        return RandomNumbers(self.key, self.replicas[rows], self.step)

    def words(self, purpose: int, indices: ArrayLike) -> Words:
        """The draws with these indices, over (word, replica, index)."""
        step_high, step_low = divmod(self.step, WORD)
        counter = indices, self.replicas[:, None], step_low, step_high | (purpose << PURPOSE_SHIFT)
        return philox(counter, self.key)

    def normals(self, purpose: int, count: int) -> Floats:
        """Standard normal numbers, over (replica, count)."""
        a, b, c, d = self._enough_words(purpose, count)
        return self._in_order([*normal_pair(a, b), *normal_pair(c, d)], count)

    def uniforms(self, purpose: int, count: int) -> Floats:
        """Uniform numbers between 0 and 1, over (replica, count)."""
        return self._in_order(list(uniform(self._enough_words(purpose, count))), count)

    def _enough_words(self, purpose: int, count: int) -> Words:
        """The first draws for a purpose: as many as give `count` numbers, at four to a draw."""
        return self.words(purpose, np.arange((count + 3) // 4))

    def _in_order(self, four: list[Floats], count: int) -> Floats:
        """The first `count` numbers, draw by draw, of four arrays over (replica, draw)."""
        return np.stack(four, axis=-1).reshape(len(self.replicas), -1)[:, :count]


def uniform(words: Words) -> Floats:
    """Uniform numbers between 0 and 1. They are odd multiples of 2^-31, so never 0 or 1."""
    return ((words >> 1) | 1) / 2.0**31


def angle(words: Words) -> Floats:
    """The angles that words stand for, where 2^32 is a whole turn [radians]."""
    return words.astype(np.float64) * (2 * np.pi / WORD)


def rayleigh(words: Words) -> Floats:
    """Positive random numbers z with the density z exp(-z^2 / 2)."""
    return np.sqrt(-2 * np.log(uniform(words)))


def normal_pair(radial: Words, angular: Words) -> tuple[Floats, Floats]:
    """Two independent standard normal numbers from two words, by the Box-Muller transform."""
    radius, direction = rayleigh(radial), angle(angular)
    return radius * np.cos(direction), radius * np.sin(direction)

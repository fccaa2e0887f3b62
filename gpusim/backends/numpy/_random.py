"""The kernels' random streams, with exact logarithms, sines and cosines."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gpusim.backends.numpy._state import Floats, Indices

Words = NDArray[np.uint64]  # 32 bits in each

WORD = 2**32


def philox(counter: tuple[ArrayLike, ...], key: tuple[int, int]) -> Words:
    """Philox4x32-10 of four counter words that broadcast. The result's words are its first axis."""
    a, b, c, d = np.broadcast_arrays(*(np.asarray(word, np.uint64) for word in counter))
    key_low, key_high = key
    for _ in range(10):
        first, second = a * 0xD2511F53, c * 0xCD9E8D57
        a, b = (second >> 32) ^ b ^ key_low, second & (WORD - 1)
        c, d = (first >> 32) ^ d ^ key_high, first & (WORD - 1)
        key_low, key_high = (key_low + 0x9E3779B9) % WORD, (key_high + 0xBB67AE85) % WORD
    return np.stack([a, b, c, d])


@dataclass(frozen=True)
class RandomNumbers:
    """The random numbers of some replicas in one step."""

    key: tuple[int, int]
    replicas: Indices
    step: int

    def of(self, rows: Indices) -> "RandomNumbers":
        return RandomNumbers(self.key, self.replicas[rows], self.step)

    def words(self, purpose: int, indices: ArrayLike) -> Words:
        """With the shape (4, replica, index)."""
        step_high, step_low = divmod(self.step, WORD)
        counter = indices, self.replicas[:, None], step_low, step_high | purpose << 24
        return philox(counter, self.key)

    def normals(self, purpose: int, count: int) -> Floats:
        """Standard normals by Box-Muller, with the shape (replica, count). A draw gives four."""
        words = self.words(purpose, np.arange((count + 3) // 4))
        pairs = normal_pair(words[0], words[1]), normal_pair(words[2], words[3])
        return np.stack([*pairs[0], *pairs[1]], axis=-1).reshape(len(self.replicas), -1)[:, :count]

    def uniforms(self, purpose: int, count: int) -> Floats:
        """With the shape (replica, count). A draw gives four."""
        words = np.moveaxis(self.words(purpose, np.arange((count + 3) // 4)), 0, -1)
        return uniform(words).reshape(len(self.replicas), -1)[:, :count]


def uniform(words: Words) -> Floats:
    """Between 0 and 1, and never either."""
    return ((words >> 1) | 1) / 2.0**31


def angle(words: Words) -> Floats:
    return words.astype(np.float64) * (2 * np.pi / WORD)


def rayleigh(words: Words) -> Floats:
    """With the density z exp(-z^2 / 2)."""
    return np.sqrt(-2 * np.log(uniform(words)))


def normal_pair(radial: Words, angular: Words) -> tuple[Floats, Floats]:
    radius, direction = rayleigh(radial), angle(angular)
    return radius * np.cos(direction), radius * np.sin(direction)

"""Splitting and merging weighted copies, which changes no expected value."""

from typing import NamedTuple

import numpy as np

from gpusim.splitting._stepper import Floats, Indices


class Offspring(NamedTuple):
    parent: Indices
    weight: Floats


def resample(
    bins: Indices, wanted: Indices, weight: Floats, velocity: Floats, generator: np.random.Generator
) -> Offspring:
    """Replace the copies in each bin by `wanted` of them, which share the bin's weight equally.

    Every argument has a value for each copy. A copy is chosen in proportion to its weight, by
    systematic sampling in the order of v, which adds the least noise.
    """
    order = np.lexsort((velocity, bins))
    _, first, members = np.unique(bins[order], return_index=True, return_counts=True)
    bin_weight, counts = np.add.reduceat(weight[order], first), wanted[order][first]
    # On this scale bin k reaches from k to k + 1, however small its weight.
    scale = np.cumsum(weight[order] / np.repeat(bin_weight, members))

    own_bin = np.repeat(np.arange(len(first)), counts)
    rank = np.arange(len(own_bin)) - (np.cumsum(counts) - counts)[own_bin]
    place = own_bin + (rank + generator.random(len(first))[own_bin]) / counts[own_bin]
    chosen = np.searchsorted(scale, place).clip(first[own_bin], (first + members - 1)[own_bin])
    return Offspring(order[chosen], (bin_weight / counts)[own_bin])

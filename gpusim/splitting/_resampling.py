"""Splitting and merging weighted copies, which changes no expected value."""

from typing import NamedTuple

import numpy as np

from gpusim.kernels.cpu.weighted_ensemble import draw_parents, sort_into_bins
from gpusim.splitting._copies import Floats, Indices


class Offspring(NamedTuple):
    parent: Indices
    weight: Floats


def resample(
    bins: Indices, wanted: Indices, weight: Floats, velocity: Floats, generator: np.random.Generator
) -> Offspring:
    """Replace the copies in bin k by `wanted[k]` of them, which share the bin's weight equally.

    The other arrays have a value for each copy, and an empty bin stays empty. A copy is chosen in
    proportion to its weight, by systematic sampling in the order of v, which adds the least noise.
    """
    members = np.bincount(bins)
    starts = members.cumsum() - members
    ends, order = starts.copy(), np.empty_like(bins)
    sort_into_bins(bins, np.ascontiguousarray(velocity), starts, ends, order)

    (occupied,) = members.nonzero()
    counts, offsets = wanted[occupied], generator.random(len(occupied))
    parents, shares = np.empty(counts.sum(), np.intp), np.empty(counts.sum())
    draw_parents(weight[order], ends[occupied], counts, offsets, parents, shares)
    return Offspring(order[parents], shares)

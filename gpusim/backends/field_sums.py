"""The fields' sums, between the kernels' edges and the outline's."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from gpusim import fields
from gpusim.kernels.arguments import Tables
from gpusim.kernels.fields import Fields
from gpusim.kernels.records import GROUPS
from gpusim.model import Setup


def blank_fields(setups: Sequence[Setup], tables: Tables) -> Fields:
    """For a batch whose points have the same bins."""
    bins = setups[0].field_bins * setups[0].point.reservoir.has_disks
    reservoirs = max(len(setup.point.per_reservoir) for setup in setups)
    first = len(setups), GROUPS, len(fields.DIRECTIONS)
    side = max(bins, 1)  # a GPU cannot allocate nothing
    shapes = (
        (),
        (reservoirs, side, side, len(fields.CELL_SUMS)),
        (reservoirs, tables.edges.shape[1], 2),
    )
    return Fields(*(np.zeros((*first, *shape), np.int64) for shape in shapes))


def gathered(setup: Setup, found: Fields, edge_numbers: Sequence[NDArray[np.intp]]) -> fields.Sums:
    """From one point's share of those, and each reservoir's numbers for the kernels' edges."""
    sums = fields.blank_sums(setup)
    sums["samples"] += found.samples
    sums["cells"] += found.cells[tuple(map(slice, sums["cells"].shape))]
    firsts = np.cumsum([0, *fields.edge_counts(setup.point)])
    for reservoir, numbers in enumerate(edge_numbers):
        hits = found.edges[:, :, reservoir, : len(numbers)]
        np.add.at(
            np.moveaxis(sums["edges"], 2, 0), firsts[reservoir] + numbers, np.moveaxis(hits, 2, 0)
        )
    return sums

"""The host's work at the end of a round of splitting, as compiled loops over the copies.

`gpusim.splitting` describes the method, a weighted ensemble. P(v) has two peaks. Each *copy* is a
replica with a weight, which follows a passage from its *home* peak to the other. The range of v
between them is cut into *levels*. A round ends with these, in order:

1. `find_runs` cuts each copy's samples into runs, unless a GPU has done so.
2. `tally_runs` adds those to the weighted sums.
3. `recycle` sends the weight that has arrived at the other peak home again.
4. `share_out_levels` puts the copies into bins, and says how many each bin should have.
5. `sort_into_bins` and `draw_parents` choose that many, and give them equal shares of its weight.

What stays true: no weight passes between repeats or homes, and resampling keeps each bin's weight.
In NumPy, these loops would take a large part of each round in the ideal reservoir.
"""

import math
from typing import NamedTuple

import numpy as np

from gpusim.kernels.jit import cpu_kernel, device
from gpusim.kernels.records import Array, Index, Record
from gpusim.kernels.rounds import BACKWARD, FORWARD, cut_into_runs

REPEATS = 16  # independent ensembles, whose scatter gives the errors

# What the host knows of each copy.
LABEL = np.dtype(
    [
        ("repeat", np.intp),
        ("home", np.intp),  # BACKWARD or FORWARD
        ("weight", float),
        ("velocity", float),
        ("is_forward", bool),  # the direction of its present run
        ("time_away", float),  # since it was last at its home peak
        ("lowest_velocity", float),  # since the survey
        ("highest_velocity", float),
        ("sparse_is_forward", bool),  # as every second sample has it
    ],
    align=True,
)
# Weighted sums, for each repeat and home. The first three have a value for each direction of run.
TALLY = np.dtype(
    [
        ("time", float, 2),
        ("distance", float, 2),
        ("reversals", float, 2),
        ("arrivals", float),  # at the other peak
        ("time_away", float),  # of those arrivals
    ]
)


class LevelTable(NamedTuple):
    """The levels of v between the two peaks."""

    ends: Array  # the v at which a passage begins or ends, for each peak
    width: float  # of a level [length/time]
    copies: Array  # wanted in all the repeats together, at index 2 * level + home


@cpu_kernel
def find_runs(rounds: Array, copies: Array, samples: Array, found: Array) -> None:
    """Fill in each copy's record of RUNS in `found`, from its samples."""
    for row in range(len(copies)):
        cut_into_runs(rounds, copies, samples, found, row)


@cpu_kernel
def tally_runs(labels: Array, tallies: Array, runs: Array, samples: int, interval: float) -> None:
    """Bring the labels to the end of a round, and add its runs to the tallies.

    The round had so many `samples`, each `interval` apart [time].
    """
    for row in range(len(labels)):
        label, own = labels[row], runs[row]
        label.velocity = own.velocity
        label.is_forward, label.sparse_is_forward = own.is_forward, own.sparse_is_forward
        label.lowest_velocity = min(label.lowest_velocity, own.lowest_velocity)
        label.highest_velocity = max(label.highest_velocity, own.highest_velocity)
        label.time_away += samples * interval
        tally = tallies[label.repeat, label.home]
        for way in (BACKWARD, FORWARD):
            tally.time[way] += label.weight * (own.samples[way] * interval)
            tally.distance[way] += label.weight * (own.velocity_sum[way] * interval)
            tally.reversals[way] += label.weight * own.reversals[way]


@cpu_kernel
def recycle(
    labels: Array, before: Array, ends: Array, tallies: Array, returning: Array, receiving: Array
) -> None:
    """Hand the arrivals' weight to the copies that have just reached home, as a passage begins.

    `before` are the labels at the round's start. `returning` is the weight that waits to be handed
    on, over (repeat, home), and the caller clears what has been. `receiving` comes as zeros of that
    shape, and gets the weight of the copies that share it.
    """
    for row in range(len(labels)):
        label = labels[row]
        population = label.repeat, label.home
        other_peak = 1 - label.home
        if _is_at(ends, other_peak, label.velocity):
            tally = tallies[population]
            tally.arrivals += label.weight
            tally.time_away += label.weight * label.time_away
            returning[population] += label.weight
            label.weight = 0
        elif _is_at(ends, label.home, label.velocity):
            label.time_away = 0
        if _has_come_home(ends, label, before[row]):
            receiving[population] += label.weight

    for row in range(len(labels)):
        label = labels[row]
        if _has_come_home(ends, label, before[row]):
            population = label.repeat, label.home
            label.weight *= 1 + returning[population] / receiving[population]


@device
def _is_at(ends: Array, peak: Index, velocity: float) -> bool:
    """Whether a velocity is at a peak's end of the passage, or beyond it."""
    return bool(velocity >= ends[FORWARD] if peak == FORWARD else velocity <= ends[BACKWARD])


@device
def _has_come_home(ends: Array, label: Record, before: Record) -> bool:
    """Whether a copy is at its home peak, and was not at the round's start."""
    home = label.home
    return _is_at(ends, home, label.velocity) and not _is_at(ends, home, before.velocity)


@device
def level_of(ends: Array, width: float, home: Index, velocity: float) -> int:
    """The level of a velocity, counted from home. Level 0 is home itself, and all beyond it."""
    from_home = ends[FORWARD] - velocity if home == FORWARD else velocity - ends[BACKWARD]
    return math.ceil(max(from_home, 0.0) / width)


@cpu_kernel
def share_out_levels(
    labels: Array, levels: LevelTable, bins: Array, weights: Array, wanted: Array
) -> None:
    """Find each copy's bin, and each bin's weight and wanted copies, which begin as zeros.

    A bin is a repeat's part of a level, as seen from one home. The repeats share out the copies
    that the level should have, in proportion to their weights there. Arrivals have no weight
    left, and go into one last bin, which wants none.
    """
    for row in range(len(labels)):
        label = labels[row]
        level = level_of(levels.ends, levels.width, label.home, label.velocity)
        own_bin = (2 * level + label.home) * REPEATS + label.repeat
        bins[row] = own_bin if label.weight > 0 else len(wanted) - 1
        weights[bins[row]] += label.weight

    for index in range(len(levels.copies)):
        level_bins = range(index * REPEATS, (index + 1) * REPEATS)
        total = 0.0
        for own_bin in level_bins:
            total += weights[own_bin]
        for own_bin in level_bins:
            if weights[own_bin] > 0:
                share = weights[own_bin] / total
                wanted[own_bin] = max(round(share * levels.copies[index]), 1)


@cpu_kernel
def sort_into_bins(bins: Array, velocity: Array, starts: Array, ends: Array, order: Array) -> None:
    """List the copies in `order` by bin, and by v within each, with an insertion sort.

    `starts` has each bin's first place. `ends` begins as a copy of it, and grows as the bins fill.
    """
    for row in range(len(bins)):
        place = ends[bins[row]]
        ends[bins[row]] += 1
        while place > starts[bins[row]] and velocity[order[place - 1]] > velocity[row]:
            order[place] = order[place - 1]
            place -= 1
        order[place] = row


@cpu_kernel
def draw_parents(
    weight: Array, ends: Array, wanted: Array, offsets: Array, parents: Array, shares: Array
) -> None:
    """Choose the next round's `parents`, and their weights in `shares`, by systematic sampling.

    The copies come sorted by bin, and a bin's weights are laid end to end. Its `wanted` marks on
    them are evenly spaced, with an offset in [0, 1) of that spacing. Each picks the copy that it
    falls on.
    """
    first = child = 0
    for index in range(len(ends)):
        total = 0.0
        for row in range(first, ends[index]):
            total += weight[row]
        parent, reach = first, weight[first]
        for mark in range(wanted[index]):
            share = total / wanted[index]
            while reach < (mark + offsets[index]) * share and parent + 1 < ends[index]:
                parent += 1
                reach += weight[parent]
            parents[child], shares[child] = parent, share
            child += 1
        first = ends[index]

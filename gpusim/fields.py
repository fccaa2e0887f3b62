"""The fields: sums over groups of replicas, which give maps of the gas and forces on edges.

A grid point's replicas are dealt into `GROUPS` groups by their number, and errors are taken across
the groups. Backends and checkpoints hold the sums as integers, which add up alike in any order: a
speed is counted in multiples of a small speed, its quantum. A store holds the sums as the arrays of
`FIELD_ARRAYS`, in the scan's units.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpusim.kernels.records import GROUPS as GROUPS
from gpusim.kernels.records import QUANTA
from gpusim.model import Point, Setup
from gpusim.model.dimensions import NUMBER, SPEED, TIME, Dimension

DIRECTIONS = ("backward", "at rest", "forward")

# The integer sums of one grid point, by name. "Direction" is that of the body's motion.
#   steps    [group]: the steps of all its replicas after burn-in
#   samples  [group, direction]: the samples after time 0
#   cells    [group, direction, reservoir, x, y, sum]: the sums of `CELL_SUMS`
#   edges    [group, direction, edge, 2]: the number of hits, and their impulse
Sums = dict[str, NDArray[np.int64]]


class FieldArray(NamedTuple):
    """One of the store's arrays of fields."""

    dims: tuple[str, ...]  # after the scanned keys
    meaning: str
    dimension: Dimension = NUMBER


_SQUARE_SPEED = Dimension(length=2, time=-2)
_SAMPLES = "field_group", "field_direction"
_CELLS = *_SAMPLES, "field_reservoir", "field_x", "field_y"
_EDGES = *_SAMPLES, "field_edge"
CELL_SUMS = {
    "field_disk_sum": FieldArray(_CELLS, "disks found in the cell"),
    "field_flow_x_sum": FieldArray(
        _CELLS, "their velocities relative to the body, along its x axis", SPEED
    ),
    "field_flow_y_sum": FieldArray(
        _CELLS, "their velocities relative to the body, along its y axis", SPEED
    ),
    "field_velocity_x_sum": FieldArray(
        _CELLS, "their velocities relative to the box, along the body's x axis", SPEED
    ),
    "field_velocity_y_sum": FieldArray(
        _CELLS, "their velocities relative to the box, along the body's y axis", SPEED
    ),
    "field_square_speed_sum": FieldArray(
        _CELLS, "their squared speeds relative to the box", _SQUARE_SPEED
    ),
}
FIELD_ARRAYS = {
    "field_time_sum": FieldArray(_SAMPLES[:1], "measured time of the group's replicas", TIME),
    "field_sample_sum": FieldArray(_SAMPLES, "samples after time 0"),
    **CELL_SUMS,
    "edge_hit_sum": FieldArray(_EDGES, "hits on the edge"),
    "edge_impulse_sum": FieldArray(
        _EDGES,
        "momentum that the hits gave the disks, along the edge's normal",
        Dimension(mass=1, length=1, time=-1),
    ),
}
FIELD_DIMS = (*_CELLS, "field_edge")
# Only in a merged store, whose replicas have new numbers and need not all be in the fields.
MEMBER_ARRAYS = {
    "field_source": FieldArray(("replica", "field_group"), "1 if the replica is in the group"),
    "field_replica_sum": FieldArray(("field_group",), "replicas in the group"),
}


class Group(NamedTuple):
    """One group's sums, and those of its replicas that a dataset holds."""

    number: int
    time: float  # the measured time that the sums cover
    samples: float  # how many samples are in the sums
    size: int  # how many measured replicas the sums are over
    members: dict[float, float]  # by replica_id, how many of its samples the dataset has

    @property
    def is_whole(self) -> bool:
        """Whether the sums come from nothing but the members."""
        return len(self.members) == self.size and self.samples <= sum(self.members.values())

    @staticmethod
    def joined(parts: list["Group"]) -> "Group":
        """One group, from several datasets that each hold its sums and some of its members."""
        members = dict(member for part in parts for member in part.members.items())
        return parts[0]._replace(size=min(part.size for part in parts), members=members)


def falls_short(field_time: float, measured_time: float) -> bool:
    """Whether fields cover less time than their replicas have, by more than rounding."""
    return field_time < measured_time * (1 - 1e-9)


def speed_quantum(own: Point) -> float:
    """The speed in whose multiples one reservoir's velocities are summed [length/time].

    It is a power of two, so that a sum is exact in the scan's units too.
    """
    return _quantum_for(math.sqrt(own.reservoir.kinetic_kT / own.disk_mass))


def _quantum_for(speed: float) -> float:
    return 2.0 ** round(math.log2(speed)) / QUANTA


def for_checkpoint(setup: Setup, sums: Sums) -> Sums:
    """The sums, with log2 of each reservoir's quantum after each name, as in "cells -9 -11".

    The quanta follow from an estimate, which a later release may improve.
    """
    exponents = [str(round(math.log2(speed_quantum(own)))) for own in setup.point.per_reservoir]
    return {" ".join([name, *exponents]): values for name, values in sums.items()}


def from_checkpoint(setup: Setup, saved: Sums) -> Sums:
    """A checkpoint's sums, in today's quanta.

    Format 3 did not record its quanta, which followed from `disk_speed`.
    """
    gases = setup.point.per_reservoir
    sums: Sums = {}
    for label, values in saved.items():
        name, *exponents = label.split()
        quanta = [2.0 ** int(each) for each in exponents]
        quanta = quanta or [_quantum_for(own.disk_speed) for own in gases]
        finer = np.divide(quanta, [speed_quantum(own) for own in gases])
        sums = added(sums, {name: _refined(setup.point, name, values, finer)})
    return sums


def _refined(
    point: Point, name: str, values: NDArray[np.int64], finer: NDArray[np.float64]
) -> NDArray[np.int64]:
    """One of the `Sums`, once each reservoir's quantum is so many times finer."""
    if name not in ("cells", "edges") or (finer == 1).all():
        return values
    if name == "cells":
        powers_of_speed = [entry.dimension.length for entry in CELL_SUMS.values()]
        factors = finer[:, None, None, None] ** powers_of_speed
    else:
        factors = np.repeat(finer, edge_counts(point))[:, None] ** [0, 1]
    return np.asarray(np.rint(values * factors), np.int64)


def edge_counts(point: Point) -> list[int]:
    """The number of edges in each reservoir. The second's are numbered after the first's."""
    return [len(own.polygon.lengths) for own in point.per_reservoir]


def sizes_of(points: Iterable[Point], bins: int) -> dict[str, int]:
    """The lengths of the dimensions, with room for all these points."""
    counts = list(map(edge_counts, points))
    reservoirs, edges = max(map(len, counts)), max(map(sum, counts))
    lengths = GROUPS, len(DIRECTIONS), reservoirs, bins, bins, edges
    return dict(zip(FIELD_DIMS, lengths, strict=True))


def blank_sums(setup: Setup) -> Sums:
    """Zeros for the sums that a backend gathers. The ideal reservoir has no cells."""
    bins = setup.field_bins if setup.point.reservoir.has_disks else 0
    sizes = sizes_of([setup.point], bins)
    samples, cells, edges = ([sizes[dim] for dim in dims] for dims in (_SAMPLES, _CELLS, _EDGES))
    shapes = {"samples": samples, "cells": [*cells, len(CELL_SUMS)], "edges": [*edges, 2]}
    return {name: np.zeros(shape, np.int64) for name, shape in shapes.items()}


def steps_measured(setup: Setup, replicas: range, steps: range) -> Sums:
    """What these replicas add to each group's count of steps by taking these steps."""
    members = np.bincount(np.array(replicas) % GROUPS, minlength=GROUPS)
    first_measured = max(steps.start, setup.burn_in_steps)
    return {"steps": members * max(steps.stop - first_measured, 0)}


def added(*parts: Sums) -> Sums:
    total: Sums = {}
    for part in parts:
        for name, values in part.items():
            total[name] = total[name] + values if name in total else values
    return total


def in_scan_units(
    setup: Setup, sums: Sums, sizes: dict[str, int]
) -> dict[str, NDArray[np.float64]]:
    """The store's arrays for one point, filled up with NaN to these sizes."""
    gases = setup.point.per_reservoir
    quantum = np.array([speed_quantum(own) for own in gases])
    momentum = np.repeat(quantum * [own.disk_mass for own in gases], edge_counts(setup.point))
    # By a sum's dimension, its unit in each reservoir.
    units = {NUMBER: np.ones(len(gases)), SPEED: quantum, _SQUARE_SPEED: QUANTA * quantum**2}
    found = {
        "field_time_sum": sums["steps"] * setup.dt,
        "field_sample_sum": sums["samples"],
        **{
            name: sums["cells"][..., at] * units[entry.dimension][:, None, None]
            for at, (name, entry) in enumerate(CELL_SUMS.items())
        },
        "edge_hit_sum": sums["edges"][..., 0],
        "edge_impulse_sum": sums["edges"][..., 1] * momentum,
    }
    return {
        name: padded(found[name], [sizes[dim] for dim in FIELD_ARRAYS[name].dims]) for name in found
    }


def padded(values: NDArray[np.generic], shape: Iterable[int]) -> NDArray[np.float64]:
    """The values in the first corner of an array of this shape, with NaN elsewhere."""
    result = np.full(tuple(shape), np.nan)
    result[tuple(map(slice, values.shape))] = values
    return result

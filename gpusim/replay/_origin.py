"""Finds the random numbers that a stored replica was simulated with."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from gpusim import store
from gpusim.analysis import PointData
from gpusim.errors import GpusimError, InputError
from gpusim.model import Setup
from gpusim.results import seeds_of

MOST_REPLICAS = 2**32  # a replica's number is one word of the random counter


class Origin(NamedTuple):
    setup: Setup
    number: int  # in the run that made it. A merge or a join gives it another.


def origin_of(point: PointData, label: int, replica_id: float) -> Origin:
    """An id is the sum of the replica's number and a hash of the key, and so confirms a key."""
    seeds = seeds_of(point.grid.data)
    if math.isnan(replica_id):  # store format 1
        if "seeds" not in point.grid.data.attrs:
            return Origin(next(_from_checkpoints(point), point.setup), label)
    else:
        for setup in _candidates(point, seeds):
            first = store.Piece(0, 0, 1, clock=store.Piece.clock_of(setup)).replica_ids[0]
            if 0 <= replica_id - first < MOST_REPLICAS:
                return Origin(setup, int(replica_id - first))
    raise InputError(
        f"Replica {label} cannot be replayed, because its random numbers do not follow from this "
        "dataset's seeds and parameters. A merge or a join can lose them. Replay it from the store "
        "that its run wrote."
    )


def _candidates(point: PointData, seeds: list[int]) -> Iterator[Setup]:
    yield from (replace(point.setup, seed=seed) for seed in seeds)
    yield from _from_checkpoints(point)


def _from_checkpoints(point: PointData) -> Iterator[Setup]:
    """An earlier release may have hashed a value with rounding noise in it."""
    source = point.grid.data.encoding.get("source")
    with suppress(GpusimError, OSError):  # a replay needs no checkpoint
        if source and (manifest := store.Manifest.read(Path(source))):
            inventory, _ = store.Inventory.take(Path(source), manifest, manifest.scan, None)
            for setup in map(inventory.setup_at, inventory.keys):
                if replace(setup, stored_key=None) == point.setup:
                    yield setup

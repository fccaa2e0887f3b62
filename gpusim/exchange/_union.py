"""The grid that holds several datasets' points, and where each of its replicas comes from."""

import math
from collections import Counter, defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

from gpusim.analysis import Grid
from gpusim.errors import InputError
from gpusim.exchange._axes import possible_keys
from gpusim.exchange._fields import field_keys
from gpusim.exchange._physics import ROUNDING, Physics
from gpusim.exchange._pool import Pool, Share, pool_of
from gpusim.exchange._spelling import Entry, with_one_formula, with_one_kind_of_outline
from gpusim.model import Point, Setup
from gpusim.scan import Scan, flat_keys, later_keys_of, nested

SWITCHES = ("sleep", "variance_reduction")  # off in a merge if they are off in every input


@dataclass(frozen=True)
class Union:
    scan: Scan
    pools: dict[tuple[int, ...], Pool]  # by grid point; one that no input has is left out
    dropped: Counter[Grid]  # how many of each input's replicas another input has too

    def shares_at(self, index: tuple[int, ...]) -> list[Share]:
        return self.pools[index].shares if index in self.pools else []


def unite(grids: Sequence[Grid]) -> Union:
    scans = {grid: flat_keys(grid.scan) for grid in grids}
    later = frozenset(key for grid in grids for key in later_keys_of(grid.scan))
    entries = [Entry(p, p.setup.point, scans[grid], later) for grid in grids for p in grid.points()]
    entries = with_one_kind_of_outline(with_one_formula(entries))
    physics, has_dt = Physics(), any("dt" in keys for keys in scans.values())

    def identity(point: Point, setup: Setup) -> Hashable:
        """Where a scan sets dt, the step tells points apart too."""
        has_step = has_dt and point.reservoir.has_disks
        return physics.of(point), setup.steps_per_sample if has_step else None

    groups: dict[Hashable, list[Entry]] = defaultdict(list)
    for entry in entries:
        groups[identity(entry.point, entry.data.setup)].append(entry)
    run = {
        "sample_interval": _sample_interval(entries),
        "duration": max(grid.time[-1] for grid in grids),
        "seed": grids[0].scan.seed,
        **{key: any(keys.get(key, True) for keys in scans.values()) for key in SWITCHES},
        **field_keys(grids),
    }
    choices = possible_keys(list(groups.values()), physics)
    pools = {each: pool_of([entry.data for entry in group]) for each, group in groups.items()}
    replicas = max(pool.replicas for pool in pools.values())
    if not replicas:
        raise InputError("The stores hold no measurements to merge. Run them first.")

    refusals = []
    for keys in choices:
        try:
            scan = Scan(**nested(keys), **run, replicas=replicas)
        except InputError as error:
            refusals.append(f" The grid of all their values is refused. {error}")
            continue
        cells = {index: identity(setup.point, setup) for index, setup in scan.setups()}
        if pools.keys() <= set(cells.values()):
            placed = {index: pools[each] for index, each in cells.items() if each in pools}
            return Union(scan, placed, sum((pool.dropped for pool in pools.values()), Counter()))
    raise InputError(
        "The stores' points do not fit one grid. Merge them in groups, such as those of one scan "
        f"file.{refusals[0] if refusals else ''}"
    )


def _sample_interval(entries: list[Entry]) -> float:
    first, *others = (entry.data.setup.sample_interval for entry in entries)
    for other in others:
        if not math.isclose(other, first, rel_tol=ROUNDING):
            raise InputError(
                f"The stores differ in sample_interval, {first:.12g} and {other:.12g}, which "
                "cannot be an axis. Merge those that agree."
            )
    return first

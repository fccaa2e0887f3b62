"""What the cpu and cuda backends have in common: starting replicas, and sorting them by kernel.

The ensembles of one simulation may need different kernels. `hold` sorts them into *groups* that can
share one, makes a simulation of each group, and runs those side by side.
"""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numpy as np

from gpusim import control
from gpusim.backends.base import (
    NO_DISKS,
    CheckIn,
    Ensemble,
    Generation,
    Round,
    Runs,
    Samples,
    Simulation,
    Snapshot,
    carry_on,
)
from gpusim.backends.hardware import default_threads
from gpusim.backends.schemes import HardDisks, choose_scheme, options_of, scheme_of, tables_needed
from gpusim.errors import GpusimError
from gpusim.model import Setup

DISKS_WORTH_A_THREAD = 20_000  # in starting replicas

Item = TypeVar("Item")
Result = TypeVar("Result")


class CompiledBackend(ABC):
    """The part of a `Backend` that is the same on both devices. Replicas start on the host."""

    state_format = "grid-1"  # the same for both, so each can continue the other's checkpoints

    def __init__(self, threads: int | None = None) -> None:
        self.threads = threads or default_threads()
        self._pool = ThreadPoolExecutor(self.threads, thread_name_prefix="gpusim")

    def start(self, setup: Setup, first_replica: int, count: int) -> Ensemble:
        self._solve_ahead([setup])
        scheme = choose_scheme(setup)
        shares = min(self.threads, 1 + count * setup.point.disks_held // DISKS_WORTH_A_THREAD)

        def start_share(rows: slice) -> dict[str, np.ndarray]:
            return scheme.start(setup, first_replica + rows.start, rows.stop - rows.start)

        # A single share need not queue behind the kernels that are running.
        mapper = self._pool.map if shares > 1 else map
        parts = list(mapper(start_share, split(slice(0, count), shares)))
        state = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        return Ensemble(setup, first_replica, 0, state)

    def hold(self, ensembles: Sequence[Ensemble], check_in: CheckIn = carry_on) -> Simulation:
        self._solve_ahead(each.setup for each in ensembles)
        groups: dict[Hashable, list[int]] = defaultdict(list)
        for index, ensemble in enumerate(ensembles):
            options = options_of(scheme_of(ensemble), ensemble.setup)
            groups[options, self._group(ensemble)].append(index)
        simulations = [
            self._hold([ensembles[index] for index in group], len(ensembles), check_in)
            for group in groups.values()
        ]
        return SideBySide(simulations, list(groups.values()))

    def snapshot(self, ensemble: Ensemble) -> Snapshot:
        scheme = scheme_of(ensemble)
        if not isinstance(scheme, HardDisks):
            raise GpusimError(NO_DISKS)
        return scheme.snapshot(ensemble.setup, ensemble.state)

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)

    def _solve_ahead(self, setups: Iterable[Setup]) -> None:
        """Begin computing the control variate's tables, while the kernels may be compiling."""
        for key in {key for setup in setups for key in tables_needed(setup)}:
            self._pool.submit(control.table_of, key)

    @abstractmethod
    def _group(self, ensemble: Ensemble) -> Hashable:
        """What ensembles must have in common, besides their options, to share a batch."""

    @abstractmethod
    def _hold(self, group: list[Ensemble], ensembles_in_all: int, check_in: CheckIn) -> Simulation:
        """A simulation of one group. All groups together have `ensembles_in_all` ensembles."""


class SideBySide:
    """Several simulations as one. They advance at the same time, on a thread each.

    `groups` lists, for each of them, the indices that its ensembles have among all.
    """

    def __init__(self, simulations: list[Simulation], groups: list[list[int]]) -> None:
        self._simulations, self._groups = simulations, groups
        self.computing_seconds = 0.0

    def advance(self, stops: Sequence[int]) -> list[Samples]:
        def advance_one(simulation: Simulation, group: list[int]) -> list[Samples]:
            return simulation.advance([stops[index] for index in group])

        samples = _at_once(advance_one, self._simulations, self._groups)
        self.computing_seconds = max(
            (each.computing_seconds for each in self._simulations), default=0
        )
        return _in_order(samples, self._groups)

    def finish(self) -> list[Ensemble]:
        return _in_order((each.finish() for each in self._simulations), self._groups)

    def generation(self) -> "GenerationsSideBySide":
        generations = [each.generation() for each in self._simulations]
        return GenerationsSideBySide(generations, self._groups)


class GenerationsSideBySide:
    """Several generations as one, with `groups` as in `SideBySide`."""

    def __init__(self, generations: Sequence[Generation], groups: list[list[int]]) -> None:
        self._generations, self._groups = generations, groups

    def branch(self, rounds: Sequence[Round]) -> tuple["GenerationsSideBySide", list[Runs]]:
        def branch_one(generation: Generation, group: list[int]) -> tuple[Generation, list[Runs]]:
            return generation.branch([rounds[index] for index in group])

        offspring, runs = zip(*_at_once(branch_one, self._generations, self._groups), strict=True)
        return GenerationsSideBySide(offspring, self._groups), _in_order(runs, self._groups)

    def ensembles(self) -> list[Ensemble]:
        return _in_order((each.ensembles() for each in self._generations), self._groups)


def _at_once(
    call: Callable[[Item, list[int]], Result], parts: Sequence[Item], groups: list[list[int]]
) -> list[Result]:
    """`call(part, group)` for each part and its group, on a thread each."""
    if len(parts) < 2:
        return list(map(call, parts, groups))
    with ThreadPoolExecutor(len(parts), "gpusim-group") as threads:
        return list(threads.map(call, parts, groups))


def _in_order(results: Iterable[list[Item]], groups: list[list[int]]) -> list[Item]:
    """The groups' results in one list, each at the index of its ensemble."""
    items: dict[int, Item] = {}
    for group, result in zip(groups, results, strict=True):
        items.update(zip(group, result, strict=True))
    return [items[index] for index in range(len(items))]


def split(rows: slice, shares: int) -> list[slice]:
    """The rows in nearly equal parts: `shares` of them, or fewer so that none is empty."""
    length = rows.stop - rows.start
    shares = min(shares, length)
    return [
        slice(rows.start + length * share // shares, rows.start + length * (share + 1) // shares)
        for share in range(shares)
    ]

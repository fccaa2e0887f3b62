"""The fields' sums, between the kernels' edges and the outline's.

A round of splitting, laid out as the arguments of its kernels. See `kernels.rounds`.

Ensembles of one scheme and one set of options, laid out as a kernel's arguments.
"""

from collections.abc import Sequence
from copy import copy
from functools import partial
from itertools import accumulate, pairwise
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpusim import fields
from gpusim.backends.base import Ensemble, Round, Runs, Samples, all_totals
from gpusim.kernels.arguments import ABSENT, Tables
from gpusim.kernels.bodies.rigid.pose import FLIGHT_FIELDS
from gpusim.kernels.cpu.splitting import find_runs
from gpusim.kernels.fields import Fields
from gpusim.kernels.ideal.records import PAUSE_FIELDS
from gpusim.kernels.records import GROUPS, TASK_FIELDS
from gpusim.kernels.rounds import COPY, ROUND, RUNS
from gpusim.measurements import SAMPLED, TOTALS
from gpusim.model import Setup

if TYPE_CHECKING:
    from gpusim.backends.schemes.scheme import Scheme, State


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


class RoundTables(NamedTuple):
    rounds: NDArray[Any]  # a row for each ensemble
    copies: NDArray[Any]  # a row for each copy

    @classmethod
    def of(
        cls,
        rounds: Sequence[Round],
        first_parents: Sequence[int],
        samples: Sequence[int],
        velocity_units: Sequence[float],
    ) -> "RoundTables":
        """Given each ensemble's first row among the parents, and the samples of each copy."""
        tasks = np.zeros(len(rounds), ROUND)
        copies = np.zeros(sum(len(own.parents) for own in rounds), COPY)
        row = sample_row = 0
        for point, own in enumerate(rounds):
            task, part = tasks[point], copies[row : row + len(own.parents)]
            task["first_row"], task["first_number"] = row, own.first_replica
            task["first_sample_row"], task["samples"] = sample_row, samples[point]
            task["stop"], task["threshold"] = own.stop, own.threshold
            task["velocity_unit"] = velocity_units[point]
            part["parent"], part["point"] = first_parents[point] + own.parents, point
            part["is_forward"], part["sparse_is_forward"] = own.is_forward, own.sparse_is_forward
            row += len(part)
            sample_row += len(part) * samples[point]
        return cls(tasks, copies)

    @property
    def samples_in_all(self) -> int:
        return int(self.rounds["samples"][self.copies["point"]].sum())

    def runs_in(self, samples: NDArray[Any]) -> Runs:
        """Of all the copies, from records that have a `velocity`."""
        found = np.zeros(len(self.copies), RUNS)
        find_runs(self.rounds, self.copies, samples, found)
        return found


def runs_in(velocity: NDArray[np.float64], own: Round) -> Runs:
    """Of one ensemble's copies, from their velocities over (copy, sample)."""
    tables = RoundTables.of([own], [0], [velocity.shape[1]], [1.0])
    return tables.runs_in(velocity.ravel().view([("velocity", np.float64)]))


ENDLESS = 2**62  # a budget that never runs out


def new_replicas(record: np.dtype, first_replica: int, count: int) -> NDArray[Any]:
    replicas = np.zeros(count, record)
    replicas["number"] = np.arange(first_replica, first_replica + count)
    return replicas


def state_of(replicas: NDArray[Any]) -> "State":
    """The fields that a checkpoint must hold."""
    task = {name for name, *_ in TASK_FIELDS + PAUSE_FIELDS + FLIGHT_FIELDS}
    return {name: replicas[name].copy() for name in replicas.dtype.names or () if name not in task}


class Batch:
    """A kernel changes `replicas` and `arrays` in place, and writes samples.

    Ensemble i is row i of the tables, and `rows[i]` of those two. Totals read `replicas` late, so
    each call must leave a new array there.
    """

    def __init__(
        self, scheme: "Scheme", ensembles: Sequence[Ensemble], cells_limit: int | None = None
    ) -> None:
        self.scheme, self._ensembles = scheme, ensembles
        self.setups = [ensemble.setup for ensemble in ensembles]
        self.steps = [ensemble.step for ensemble in ensembles]
        self.first_replicas = [ensemble.first_replica for ensemble in ensembles]
        self.units = [scheme.units(setup) for setup in self.setups]
        self.step_costs = [scheme.step_cost(setup) for setup in self.setups]
        self._counts = [len(ensemble) for ensemble in ensembles]
        self.rows = _slices(self._counts)
        self.records = scheme.records(self.setups[0].point)
        self.tables = scheme.tables(self.setups, cells_limit)
        if self.setups[0].field_bins:
            self.tables = self.tables._replace(fields=blank_fields(self.setups, self.tables))
        self.replicas = self._replicas()
        self.arrays = {name: self._joined(name) for name in self.records.arrays}

    @property
    def has_programs(self) -> bool:
        return self.tables.programs is not ABSENT

    def longest_way(self, stops: Sequence[int]) -> int:
        """The most steps that any ensemble has to go."""
        return max(stop - step for step, stop in zip(self.steps, stops, strict=True))

    def aim(self, stops: Sequence[int]) -> int:
        """Set the replicas' tasks, and say how many samples to make room for, filled with NaN."""
        new = np.repeat(self._new_samples(stops), self._counts)
        ends = np.cumsum(new)
        self.replicas["stop"] = np.repeat(stops, self._counts)
        self.replicas["next_sample_row"] = ends - new
        return int(ends[-1]) + 1  # never none, because a GPU cannot allocate nothing

    def arrive(self, stops: Sequence[int], samples: NDArray[Any]) -> list[Samples]:
        """Read back what the kernels have made of that. The results are views of `samples`."""
        new, replicas = self._new_samples(stops), self.replicas
        parts = _slices([count * each for count, each in zip(self._counts, new, strict=True)])
        results = []
        for setup, units, rows, step, stop, part in zip(
            self.setups, self.units, self.rows, self.steps, stops, parts, strict=True
        ):
            own = samples[part].reshape(rows.stop - rows.start, -1)
            own["position"] *= units.position
            own["velocity"] *= units.velocity
            others = {
                name: own[name] * units.of(entry.dimension)
                for name, entry in SAMPLED.items()
                if name not in ("position", "velocity") and entry.applies_to(setup.point)
            }
            totals = partial(self._totals, setup, replicas[rows], stop)
            first = setup.samples_taken(step)
            results.append(Samples(first, own["position"], own["velocity"], totals, others))
        self.steps = list(stops)
        return results

    def round_tables(self, rounds: Sequence[Round]) -> RoundTables:
        samples = self._new_samples([own.stop for own in rounds])
        first_parents = [rows.start for rows in self.rows]
        return RoundTables.of(rounds, first_parents, samples, [own.velocity for own in self.units])

    def of_copies(self, rounds: Sequence[Round]) -> "Batch":
        """With the same tables, and rows for the copies. The caller gives it their states."""
        batch = copy(self)
        batch.first_replicas = [own.first_replica for own in rounds]
        batch._counts = [len(own.parents) for own in rounds]
        batch.rows = _slices(batch._counts)
        return batch

    def ensembles(self) -> list[Ensemble]:
        advanced = []
        for index, (before, rows) in enumerate(zip(self._ensembles, self.rows, strict=True)):
            setup, sums = before.setup, {}
            if setup.field_bins:
                found = Fields(*(each[index] for each in self.tables.fields))
                sums = gathered(setup, found, self.scheme.edge_numbers(setup))
            state = state_of(self.replicas[rows])
            for name, array in self.arrays.items():
                old = before.state[name]
                state[name] = array[rows, : old.shape[1], None].view(old.dtype).copy()
            first, step = self.first_replicas[index], self.steps[index]
            advanced.append(Ensemble(setup, first, step, state, sums))
        return advanced

    def _new_samples(self, stops: Sequence[int]) -> list[int]:
        return [
            setup.samples_taken(stop) - setup.samples_taken(step)
            for setup, step, stop in zip(self.setups, self.steps, stops, strict=True)
        ]

    def _replicas(self) -> NDArray[Any]:
        replicas = np.zeros(self.rows[-1].stop, self.records.replica)
        replicas["budget"] = ENDLESS
        for index, ensemble in enumerate(self._ensembles):
            setup, part = ensemble.setup, replicas[self.rows[index]]
            for name in ensemble.state.keys() - self.records.arrays.keys():
                part[name] = ensemble.state[name]
            part["number"] = ensemble.first_replica + np.arange(len(part))
            part["point"], part["step"] = index, ensemble.step
            part["next_sample_step"] = setup.step_of_sample(setup.samples_taken(ensemble.step))
        return replicas

    def _joined(self, name: str) -> NDArray[Any]:
        """One of the state's arrays for all replicas, padded to the longest."""
        parts = [ensemble.state[name] for ensemble in self._ensembles]
        longest = max(part.shape[1] for part in parts)
        joined = np.zeros((self.rows[-1].stop, longest, parts[0].shape[2]), parts[0].dtype)
        for rows, part in zip(self.rows, parts, strict=True):
            joined[rows, : part.shape[1]] = part
        return joined.view(self.records.arrays[name])[..., 0]

    def _totals(self, setup: Setup, replicas: NDArray[Any], step: int) -> dict[str, NDArray[Any]]:
        units, state = self.scheme.units(setup), state_of(replicas)
        accumulated = {
            name: state[total.accumulator] * units.of(total.dimension)
            for name, total in TOTALS.items()
            if total.accumulator in state
        }
        return all_totals(setup, step, accumulated | self.scheme.totals(setup, state))


def as_bytes(array: NDArray[Any]) -> NDArray[np.uint8]:
    """A view of a C-ordered array. NumPy copies records field by field, several times slower."""
    return array.reshape(-1).view(np.uint8)


def _slices(lengths: list[int]) -> list[slice]:
    return [slice(*bounds) for bounds in pairwise(accumulate(lengths, initial=0))]

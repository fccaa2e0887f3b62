"""Ensembles laid out as the arguments of one kernel, and read back from them.

A *batch* is ensembles of one scheme and one set of options, whose replicas lie end to end in one
array of records. Besides its state, a replica's record has a *task*: its grid point, the step to
stop at, and where to write its samples. Each call of a kernel goes:

1. `Batch.aim` writes the tasks.
2. The kernel advances the replicas in place, and writes samples.
3. `Batch.arrive` turns those into each ensemble's `Samples`, in the scan's units.
"""

from collections.abc import Sequence
from copy import copy
from functools import partial
from itertools import accumulate, pairwise
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpusim import fields
from gpusim.backends.base import Ensemble, Round, Runs, Samples, all_totals, sampled_work
from gpusim.kernels.arguments import ABSENT, Tables
from gpusim.kernels.bodies.rigid.pose import FLIGHT_FIELDS
from gpusim.kernels.cpu.splitting import find_runs
from gpusim.kernels.fields import Fields
from gpusim.kernels.ideal.records import PAUSE_FIELDS
from gpusim.kernels.records import GROUPS, TASK_FIELDS
from gpusim.kernels.rounds import COPY, ROUND, RUNS
from gpusim.measurements import SAMPLED, TOTALS
from gpusim.model import Point, Setup
from gpusim.model.dimensions import Units

if TYPE_CHECKING:
    from gpusim.backends.schemes.scheme import Scheme, State

ENDLESS = 2**62  # a budget of predictions that never runs out, so that a kernel does not pause


class RoundTables(NamedTuple):
    """A round of splitting, laid out as the arguments of `kernels.rounds`."""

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
        """The tables for one round of each ensemble.

        The other arguments give, for each ensemble: its first row among all the parents, the
        samples that each copy will take, and the unit of their velocities.
        """
        tasks = np.zeros(len(rounds), ROUND)
        copies = np.zeros(sum(len(round_.parents) for round_ in rounds), COPY)
        row = sample_row = 0
        for point, round_ in enumerate(rounds):
            task, part = tasks[point], copies[row : row + len(round_.parents)]
            task["first_row"], task["first_number"] = row, round_.first_replica
            task["first_sample_row"], task["samples"] = sample_row, samples[point]
            task["stop"], task["threshold"] = round_.stop, round_.threshold
            task["velocity_unit"] = velocity_units[point]
            part["parent"], part["point"] = first_parents[point] + round_.parents, point
            part["is_forward"] = round_.is_forward
            part["sparse_is_forward"] = round_.sparse_is_forward
            row += len(part)
            sample_row += len(part) * samples[point]
        return cls(tasks, copies)

    @property
    def samples_in_all(self) -> int:
        """How many samples all the copies take in the round."""
        return int(self.rounds["samples"][self.copies["point"]].sum())

    def runs_in(self, samples: NDArray[Any]) -> Runs:
        """The runs of all the copies, from their samples: records that have a `velocity`."""
        found = np.zeros(len(self.copies), RUNS)
        find_runs(self.rounds, self.copies, samples, found)
        return found


def runs_in(velocity: NDArray[np.float64], round_: Round) -> Runs:
    """The runs of one ensemble's copies, from their velocities over (copy, sample)."""
    tables = RoundTables.of([round_], [0], [velocity.shape[1]], [1.0])
    return tables.runs_in(velocity.ravel().view([("velocity", np.float64)]))


def new_replicas(record: np.dtype, first_replica: int, count: int) -> NDArray[Any]:
    """Records for consecutive replicas, all zero but for their numbers."""
    replicas = np.zeros(count, record)
    replicas["number"] = np.arange(first_replica, first_replica + count)
    return replicas


def state_of(replicas: NDArray[Any]) -> "State":
    """The fields of replicas' records that a checkpoint must hold, each as an array."""
    transient = {name for name, *_ in TASK_FIELDS + PAUSE_FIELDS + FLIGHT_FIELDS}
    names = replicas.dtype.names or ()
    return {name: replicas[name].copy() for name in names if name not in transient}


class Batch:
    """Ensembles as a kernel takes them: `tables` of constants, `replicas`, and further `arrays`.

    Ensemble i has row i of the tables, and the rows `rows[i]` of the replicas and the arrays. A
    kernel changes those two in place. `Samples.totals` reads the replicas only when it is called,
    so a backend must put a new array in `replicas` for each call.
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
        self.records = scheme.records(self.setups[0])
        self.tables = scheme.tables(self.setups, cells_limit)
        if self.setups[0].field_bins:
            self.tables = self.tables._replace(fields=_blank_fields(self.setups, self.tables))
        self.replicas = self._replicas()
        self.arrays = {name: self._joined(name) for name in self.records.arrays}

    @property
    def has_programs(self) -> bool:
        """Whether the forces have no closed form, which makes the work in a step unforeseeable."""
        return self.tables.programs is not ABSENT

    def longest_way(self, stops: Sequence[int]) -> int:
        """The most steps that any ensemble has to go."""
        return max(stop - step for step, stop in zip(self.steps, stops, strict=True))

    def aim(self, stops: Sequence[int]) -> int:
        """Set the replicas' tasks. Return how many samples to make room for, and fill with NaN."""
        new = np.repeat(self._new_samples(stops), self._counts)
        ends = np.cumsum(new)
        self.replicas["stop"] = np.repeat(stops, self._counts)
        self.replicas["next_sample_row"] = ends - new
        return int(ends[-1]) + 1  # never none, because a GPU cannot allocate nothing

    def arrive(self, stops: Sequence[int], samples: NDArray[Any]) -> list[Samples]:
        """Each ensemble's share of a kernel's samples, converted to the scan's units in place."""
        new, replicas = self._new_samples(stops), self.replicas
        parts = _slices([count * each for count, each in zip(self._counts, new, strict=True)])
        results = []
        for setup, units, rows, step, stop, part in zip(
            self.setups, self.units, self.rows, self.steps, stops, parts, strict=True
        ):
            by_replica = samples[part].reshape(rows.stop - rows.start, -1)
            by_replica["position"] *= units.position
            by_replica["velocity"] *= units.velocity
            others = _other_samples(setup, units, by_replica)
            totals = partial(self._totals, setup, replicas[rows], stop)
            first = setup.samples_taken(step)
            results.append(
                Samples(first, by_replica["position"], by_replica["velocity"], totals, others)
            )
        self.steps = list(stops)
        return results

    def round_tables(self, rounds: Sequence[Round]) -> RoundTables:
        """The tables for one round of splitting of each ensemble."""
        samples = self._new_samples([round_.stop for round_ in rounds])
        first_parents = [rows.start for rows in self.rows]
        velocity_units = [units.velocity for units in self.units]
        return RoundTables.of(rounds, first_parents, samples, velocity_units)

    def of_copies(self, rounds: Sequence[Round]) -> "Batch":
        """A batch with the same tables, and rows for a round's copies. It lacks their states."""
        batch = copy(self)
        batch.first_replicas = [round_.first_replica for round_ in rounds]
        batch._counts = [len(round_.parents) for round_ in rounds]
        batch.rows = _slices(batch._counts)
        return batch

    def ensembles(self) -> list[Ensemble]:
        """The ensembles as they are now, with copies of their states."""
        advanced = []
        for index, (before, rows) in enumerate(zip(self._ensembles, self.rows, strict=True)):
            setup, sums = before.setup, {}
            if setup.field_bins:
                found = Fields(*(each[index] for each in self.tables.fields))
                sums = _field_sums(setup, found, self.scheme.edge_numbers(setup))
            state = state_of(self.replicas[rows])
            for name, array in self.arrays.items():
                old = before.state[name]
                unpadded = array[rows, : old.shape[1], None]
                state[name] = unpadded.view(old.dtype).copy()  # records, as plain numbers again
            first, step = self.first_replicas[index], self.steps[index]
            advanced.append(Ensemble(setup, first, step, state, sums))
        return advanced

    def _new_samples(self, stops: Sequence[int]) -> list[int]:
        """How many samples a replica of each ensemble takes on its way to its stop."""
        return [
            setup.samples_taken(stop) - setup.samples_taken(step)
            for setup, step, stop in zip(self.setups, self.steps, stops, strict=True)
        ]

    def _replicas(self) -> NDArray[Any]:
        """The records of all the ensembles' replicas, from their states."""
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
        """One of the state's arrays for all replicas, as records, padded to the longest."""
        parts = [ensemble.state[name] for ensemble in self._ensembles]
        longest = max(part.shape[1] for part in parts)
        joined = np.zeros((self.rows[-1].stop, longest, parts[0].shape[2]), parts[0].dtype)
        for rows, part in zip(self.rows, parts, strict=True):
            joined[rows, : part.shape[1]] = part
        return joined.view(self.records.arrays[name])[..., 0]

    def _totals(self, setup: Setup, replicas: NDArray[Any], step: int) -> dict[str, NDArray[Any]]:
        """The totals of one ensemble's replicas, in the scan's units."""
        units, state = self.scheme.units(setup), state_of(replicas)
        accumulated = {
            name: state[total.accumulator] * units.of(total.dimension)
            for name, total in TOTALS.items()
            if total.accumulator in state
        }
        return all_totals(setup, step, accumulated | self.scheme.totals(setup, state))


def drive_energy(point: Point, units: Units, gain: NDArray[Any]) -> NDArray[Any]:
    """The kinetic energy from a replica's `drive_gain`, in the scan's units."""
    if point.body.is_held:  # which gains nothing, at an infinite mass
        return np.zeros_like(gain)
    return gain * (point.body.generalised_mass * units.velocity**2 / 2)


def _other_samples(setup: Setup, units: Units, samples: NDArray[Any]) -> dict[str, NDArray[Any]]:
    """What a kernel's samples hold beside the position and the velocity, in the scan's units."""
    found = {}
    for name, entry in SAMPLED.items():
        if entry.applies_to(setup) and name not in ("position", "velocity", "work"):
            field = name if name in (samples.dtype.names or ()) else f"{name}_sum"
            found[name] = samples[field] * units.of(entry.dimension)
    if setup.sample_energy:
        gain = drive_energy(setup.point, units, samples["drive_gain"])
        found["work"] = sampled_work(setup.point, gain, found)
    return found


def as_bytes(array: NDArray[Any]) -> NDArray[np.uint8]:
    """A C-ordered array viewed as bytes, which NumPy copies several times faster than records."""
    return array.reshape(-1).view(np.uint8)


def _slices(lengths: list[int]) -> list[slice]:
    """Consecutive slices of these lengths, from 0."""
    return [slice(*bounds) for bounds in pairwise(accumulate(lengths, initial=0))]


def _blank_fields(setups: Sequence[Setup], tables: Tables) -> Fields:
    """Zeros for the sums behind the gas's maps and the edges' forces. All have the same bins."""
    # The ideal reservoir has no cells, but a GPU cannot allocate nothing.
    side = setups[0].field_bins if setups[0].point.reservoir.has_disks else 1
    reservoirs = max(len(setup.point.per_reservoir) for setup in setups)
    leading = len(setups), GROUPS, len(fields.DIRECTIONS)
    return Fields(
        samples=np.zeros(leading, np.int64),
        cells=np.zeros((*leading, reservoirs, side, side, len(fields.CELL_SUMS)), np.int64),
        edges=np.zeros((*leading, reservoirs, tables.edges.shape[1], 2), np.int64),
    )


def _field_sums(
    setup: Setup, found: Fields, edge_numbers: Sequence[NDArray[np.intp]]
) -> fields.Sums:
    """One grid point's sums as a kernel has `found` them, in the layout of `gpusim.fields`.

    A kernel may cut an edge into pieces, or cap a corner. `edge_numbers` gives the outline's edge
    for each of its own, in each reservoir.
    """
    sums = fields.blank_sums(setup)
    sums["samples"] += found.samples
    unpadded = tuple(slice(length) for length in sums["cells"].shape)
    sums["cells"] += found.cells[unpadded]
    first_edges = np.cumsum([0, *fields.edge_counts(setup.point)])
    by_edge = np.moveaxis(sums["edges"], 2, 0)  # a view
    for reservoir, numbers in enumerate(edge_numbers):
        hits = found.edges[:, :, reservoir, : len(numbers)]
        np.add.at(by_edge, first_edges[reservoir] + numbers, np.moveaxis(hits, 2, 0))
    return sums

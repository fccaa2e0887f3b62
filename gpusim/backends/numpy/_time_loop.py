"""The time loop, the samples and the totals."""

import time
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from types import ModuleType

import numpy as np

from gpusim import fields
from gpusim.backends.base import (
    CheckIn,
    Ensemble,
    Round,
    Runs,
    Samples,
    Snapshot,
    Status,
    all_totals,
    body_totals,
)
from gpusim.backends.batch import runs_in
from gpusim.backends.hardware import processor_name
from gpusim.backends.numpy import _disks, _field_sums, _ideal, _innovations, _state
from gpusim.backends.numpy._random import RandomNumbers
from gpusim.backends.numpy._state import Floats, State, dot
from gpusim.backends.schemes import HARD_DISKS
from gpusim.errors import GpusimError
from gpusim.kernels.records import GROUPS
from gpusim.measurements import CONTROLS, SAMPLED, SUMS, TOTALS
from gpusim.model import Setup


class NumpyBackend:
    """Works on one thread, whatever `threads` is."""

    name = "numpy"
    state_format = "numpy-1"
    has_own_memory = False

    def __init__(self, threads: int | None = None) -> None:
        self.hardware = processor_name()

    def batch_replicas(self, setup: Setup) -> int:
        return _model(setup).replicas_at_once(setup)

    def start(self, setup: Setup, first_replica: int, count: int) -> Ensemble:
        state = _model(setup).start(setup, first_replica, count)
        state |= {name: np.zeros(count) for name in ("origin", "origin_velocity", "status")}
        return Ensemble(setup, first_replica, 0, state)

    def hold(self, ensembles: Sequence[Ensemble], check_in: CheckIn = bool) -> "NumpySimulation":
        return NumpySimulation(ensembles, check_in)

    def snapshot(self, ensemble: Ensemble) -> Snapshot:
        if not ensemble.setup.point.reservoir.has_disks:
            raise GpusimError('The ideal reservoir has no disks. Set "model" to "disks".')
        state = {name: values.copy() for name, values in ensemble.state.items()}
        body = _state.placement(ensemble.setup.point, state)
        return Snapshot(state["disk_position"], state["disk_velocity"], body)

    def close(self) -> None:
        """There is nothing to release."""


class NumpySimulation:
    """It also serves as a `Generation`."""

    def __init__(self, ensembles: Sequence[Ensemble], check_in: CheckIn) -> None:
        self._ensembles = [replace(ensemble, fields={}) for ensemble in ensembles]
        self._check_in = check_in
        self.computing_seconds = 0.0

    def advance(self, stops: Sequence[int]) -> list[Samples]:
        began, results = time.perf_counter(), []
        for index, stop in enumerate(stops):
            self._ensembles[index], samples = _advance(self._ensembles[index], stop, self._check_in)
            results.append(samples)
        self.computing_seconds = time.perf_counter() - began
        return results

    def branch(self, rounds: Sequence[Round]) -> tuple["NumpySimulation", list[Runs]]:
        copies = [own.copies_of(each) for own, each in zip(rounds, self._ensembles, strict=True)]
        offspring = NumpySimulation(copies, self._check_in)
        samples = offspring.advance([own.stop for own in rounds])
        return offspring, list(map(runs_in, (each.velocity for each in samples), rounds))

    def ensembles(self) -> list[Ensemble]:
        return self._ensembles

    def finish(self) -> list[Ensemble]:
        return self._ensembles

    def generation(self) -> "NumpySimulation":
        return self


def _model(setup: Setup) -> ModuleType:
    return _disks if setup.point.reservoir.has_disks else _ideal


def _advance(ensemble: Ensemble, stop: int, check_in: CheckIn) -> tuple[Ensemble, Samples]:
    setup, step = ensemble.setup, ensemble.step
    state = _zero_sums(setup, len(ensemble))
    state |= {name: values.copy() for name, values in ensemble.state.items()}
    samples = range(setup.samples_taken(step), setup.samples_taken(stop))
    names = [name for name, entry in SAMPLED.items() if entry.applies_to(setup.point)]
    taken = {name: np.empty((len(ensemble), len(samples))) for name in names}
    sums = fields.blank_sums(setup) if setup.field_bins else {}
    groups = (ensemble.first_replica + np.arange(len(ensemble))) % GROUPS
    for column, sample in enumerate(samples):
        _take_steps(ensemble, state, range(step, setup.step_of_sample(sample)), check_in)
        step = setup.step_of_sample(sample)
        for name, values in _take_sample(setup, state, sample).items():
            taken[name][:, column] = values
        if sums and sample:
            _field_sums.add_sample(setup, state, groups, sums)
    _take_steps(ensemble, state, range(step, stop), check_in)
    if sums:
        np.add.at(sums["edges"], groups, state.pop("edge_sums") * (stop >= setup.burn_in_steps))
    sums = fields.added(ensemble.fields, sums)
    advanced = Ensemble(setup, ensemble.first_replica, stop, state, sums)
    position, velocity = taken.pop("position"), taken.pop("velocity")
    return advanced, Samples(samples.start, position, velocity, partial(_totals, advanced), taken)


def _zero_sums(setup: Setup, count: int) -> State:
    """Each under its total's name. In a state, drive_work counts the load's work too."""
    names = [name for name in SUMS if name not in CONTROLS and SUMS[name].applies_to(setup.point)]
    sums = {name: np.zeros(count) for name in names}
    sums |= _field_sums.blank_edge_sums(setup, count)
    if setup.point.reservoir.has_disks:
        sums["driven_distance"] = np.zeros(count)
    return sums | {"control_sums": np.zeros((count, len(CONTROLS)))}


def _totals(ensemble: Ensemble) -> dict[str, Floats]:
    setup, state = ensemble.setup, ensemble.state
    totals = {name: state[name] for name in TOTALS if name in state}
    if setup.point.reservoir.has_disks and HARD_DISKS.is_controlled(setup):
        totals |= _innovations.totals(setup, state)
    distance = state.get("driven_distance", state["position"] - state["origin"])
    totals |= body_totals(setup.point, state["drive_work"], distance, state["origin"])
    return all_totals(setup, ensemble.step, totals)


def _take_steps(ensemble: Ensemble, state: State, steps: range, check_in: CheckIn) -> None:
    """Halted replicas stay as they are."""
    setup = ensemble.setup
    for step in steps:
        running = np.flatnonzero(state["status"] == Status.OK)
        if len(running) == 0:
            return
        part = {name: values[running] for name, values in state.items()}
        numbers = RandomNumbers(setup.key, ensemble.first_replica + running, step)
        with np.errstate(invalid="ignore", over="ignore"):  # a formula may halt a replica so
            _model(setup).take_step(setup, part, numbers, check_in)
        for name, values in part.items():
            state[name][running] = values


def _take_sample(setup: Setup, state: State, sample: int) -> dict[str, Floats]:
    """By name. The first sample ends the burn-in."""
    running, is_free = state["status"] == Status.OK, setup.point.body.moves_in_y
    if sample == 0:
        state["origin"] = state["position"].copy()
        state["origin_velocity"] = state["velocity"].copy()
        state |= _zero_sums(setup, len(running))
        state |= {"centre_origin": state["centre"].copy()} if is_free else {}
    elif setup.point.reservoir.has_disks:
        first_gas = state["disk_velocity"][:, : setup.point.disks]
        square_speed = dot(first_gas, first_gas).mean(axis=1)
        state["temperature_sum"][running] += setup.point.disk_mass / 2 * square_speed[running]
    values = {
        "position": state["position"] - state["origin"],
        "velocity": _state.measured_velocity(setup.point, state),
        **(_state.free_samples(state) if is_free else {}),
    }
    return {name: np.where(running, each, np.nan) for name, each in values.items()}

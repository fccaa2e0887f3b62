"""The numpy backend's loop over steps, which takes the samples and keeps the totals.

A run begins with a burn-in. Sample 0 ends that: the body's position is counted from there, and the
running sums start again from 0. Further samples follow at equal intervals. `backends.base` says
what each method of a backend and a simulation must do.
"""

import time
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from types import ModuleType

import numpy as np

from gpusim import fields
from gpusim.backends.base import (
    NO_DISKS,
    CheckIn,
    Ensemble,
    Round,
    Runs,
    Samples,
    Snapshot,
    Status,
    all_totals,
    body_totals,
    carry_on,
    sampled_work,
)
from gpusim.backends.batch import runs_in
from gpusim.backends.hardware import processor_name
from gpusim.backends.numpy import _disks, _field_sums, _ideal, _innovations, _state
from gpusim.backends.numpy._random import RandomNumbers
from gpusim.backends.numpy._state import Floats, State, dot
from gpusim.backends.schemes import HARD_DISKS
from gpusim.errors import GpusimError
from gpusim.kernels.records import GROUPS
from gpusim.measurements import CONTROLS, SAMPLED, SUMS, TEMPERATURES, TOTALS, response_of
from gpusim.model import Setup


class NumpyBackend:
    """The `Backend` in plain NumPy. It works on one thread, whatever `threads` is."""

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

    def hold(
        self, ensembles: Sequence[Ensemble], check_in: CheckIn = carry_on
    ) -> "NumpySimulation":
        return NumpySimulation(ensembles, check_in)

    def snapshot(self, ensemble: Ensemble) -> Snapshot:
        if not ensemble.setup.point.reservoir.has_disks:
            raise GpusimError(NO_DISKS)
        state = {name: values.copy() for name, values in ensemble.state.items()}
        body = _state.placement(ensemble.setup.point, state)
        return Snapshot(state["disk_position"], state["disk_velocity"], body)

    def close(self) -> None:
        """There is nothing to release."""


class NumpySimulation:
    """Ensembles that advance one after another. It is a `Simulation` and a `Generation`."""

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
        copies = [
            round_.copies_of(each) for round_, each in zip(rounds, self._ensembles, strict=True)
        ]
        offspring = NumpySimulation(copies, self._check_in)
        samples = offspring.advance([round_.stop for round_ in rounds])
        runs = [
            runs_in(each.velocity, round_) for each, round_ in zip(samples, rounds, strict=True)
        ]
        return offspring, runs

    def ensembles(self) -> list[Ensemble]:
        return self._ensembles

    def finish(self) -> list[Ensemble]:
        return self._ensembles

    def generation(self) -> "NumpySimulation":
        return self


def _model(setup: Setup) -> ModuleType:
    """The module that starts and steps replicas in this model of the gas."""
    return _disks if setup.point.reservoir.has_disks else _ideal


def _advance(ensemble: Ensemble, stop: int, check_in: CheckIn) -> tuple[Ensemble, Samples]:
    """A copy of the ensemble, advanced to the step `stop`, and the samples taken on the way."""
    setup, step = ensemble.setup, ensemble.step
    # A sum that the ensemble does not have yet starts from 0.
    state = _zero_sums(setup, len(ensemble))
    state |= {name: values.copy() for name, values in ensemble.state.items()}
    due = range(setup.samples_taken(step), setup.samples_taken(stop))
    names = [name for name, entry in SAMPLED.items() if entry.applies_to(setup)]
    taken = {name: np.empty((len(ensemble), len(due))) for name in names}
    field_sums = fields.blank_sums(setup) if setup.field_bins else {}
    groups = (ensemble.first_replica + np.arange(len(ensemble))) % GROUPS

    for column, sample in enumerate(due):
        _take_steps(ensemble, state, range(step, setup.step_of_sample(sample)), check_in)
        step = setup.step_of_sample(sample)
        if sample == 0:
            _end_burn_in(setup, state)
        else:
            _add_temperature(setup, state)
            if field_sums:
                _field_sums.add_sample(setup, state, groups, field_sums)
        for name, values in _sample_of_body(setup, state).items():
            taken[name][:, column] = values
    _take_steps(ensemble, state, range(step, stop), check_in)

    if field_sums:
        edge_sums = state.pop("edge_sums")
        if stop >= setup.burn_in_steps:
            np.add.at(field_sums["edges"], groups, edge_sums)
    field_sums = fields.added(ensemble.fields, field_sums)
    advanced = Ensemble(setup, ensemble.first_replica, stop, state, field_sums)
    position, velocity = taken.pop("position"), taken.pop("velocity")
    return advanced, Samples(due.start, position, velocity, partial(_totals, advanced), taken)


def _take_steps(ensemble: Ensemble, state: State, steps: range, check_in: CheckIn) -> None:
    """Take these steps, in place. Replicas that have been halted stay as they are."""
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


def _end_burn_in(setup: Setup, state: State) -> None:
    """Note where the body is at time 0, and start the sums again."""
    state["origin"] = state["position"].copy()
    state["origin_velocity"] = state["velocity"].copy()
    state |= _zero_sums(setup, len(state["status"]))
    if setup.point.body.moves_in_y:
        state["centre_origin"] = state["centre"].copy()


def _add_temperature(setup: Setup, state: State) -> None:
    """Add each reservoir's kinetic kT, which is m <u^2> / 2 in two dimensions, to its sum."""
    if not setup.point.reservoir.has_disks:
        return
    is_running = state["status"] == Status.OK
    for name, gas in zip(TEMPERATURES, _state.gases_of(setup.point), strict=False):
        velocity = state["disk_velocity"][is_running, gas.members]
        state[name][is_running] += gas.point.disk_mass / 2 * dot(velocity, velocity).mean(axis=1)


def _sample_of_body(setup: Setup, state: State) -> dict[str, Floats]:
    """The present values of what is sampled, by name. They are NaN for a halted replica."""
    values = {
        "position": state["position"] - state["origin"],
        "velocity": _state.measured_velocity(setup.point, state),
    }
    if setup.point.body.moves_in_y:
        values |= _state.free_samples(state)
    for name in ("impulse", "heat", "heat_2"):
        if SAMPLED[name].applies_to(setup):
            values[name] = state[f"{name}_sum"]
    if setup.sample_energy:
        values["work"] = sampled_work(setup.point, state["drive_work"], values)
    is_running = state["status"] == Status.OK
    return {name: np.where(is_running, each, np.nan) for name, each in values.items()}


def _zero_sums(setup: Setup, count: int) -> State:
    """The running sums of `count` replicas, all 0. Most have the name of their total.

    In a state, "drive_work" counts the load's work too, which `body_totals` takes out again.
    """
    names = [name for name, total in SUMS.items() if total.applies_to(setup.point)]
    controls = response_of(setup.point).controls
    sums = {name: np.zeros(count) for name in names if name not in controls}
    sums |= _field_sums.blank_edge_sums(setup, count)
    if setup.point.reservoir.has_disks:
        sums["driven_distance"] = np.zeros(count)
    sums["control_sums"] = np.zeros((count, len(CONTROLS)))
    return sums


def _totals(ensemble: Ensemble) -> dict[str, Floats]:
    """Each replica's totals since the end of burn-in, as `gpusim.measurements` lists them."""
    setup, state = ensemble.setup, ensemble.state
    totals = {name: state[name] for name in TOTALS if name in state}
    if setup.point.reservoir.has_disks and HARD_DISKS.is_controlled(setup):
        totals |= _innovations.totals(setup, state)
    # In the ideal reservoir the drive acts all the time, and so over the whole displacement.
    distance = state.get("driven_distance", state["position"] - state["origin"])
    totals |= body_totals(setup.point, state["drive_work"], distance, state["origin"])
    return all_totals(setup, ensemble.step, totals)

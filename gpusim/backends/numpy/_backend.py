"""The time loop, the samples and the totals."""

from collections.abc import Sequence
from types import ModuleType

import numpy as np

from gpusim.backends.base import CONTROLS, TOTALS, Ensemble, Segment, Snapshot, Status, body_totals
from gpusim.backends.hardware import processor_name
from gpusim.backends.numpy import _control, _disks, _ideal
from gpusim.backends.numpy._arrays import Floats, State, dot
from gpusim.backends.numpy._random import Noise
from gpusim.backends.relay import Relay
from gpusim.backends.schemes import HARD_DISKS
from gpusim.errors import GpusimError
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
        return Ensemble(setup, first_replica, 0, {**state, "origin": np.zeros(count)})

    def hold(self, ensembles: Sequence[Ensemble]) -> Relay:
        return Relay(self, ensembles)

    def advance(self, requests: Sequence[tuple[Ensemble, int]]) -> list[Segment]:
        return [_advance(ensemble, stop) for ensemble, stop in requests]

    def snapshot(self, ensemble: Ensemble) -> Snapshot:
        if ensemble.setup.point.model == "ideal":
            raise GpusimError('The ideal reservoir has no disks. Set "model" to "disks".')
        names = ("disk_position", "disk_velocity", "position", "velocity")
        return Snapshot(*(ensemble.state[name].copy() for name in names))

    def close(self) -> None:
        """There is nothing to release."""


def _model(setup: Setup) -> ModuleType:
    return _ideal if setup.point.model == "ideal" else _disks


def _advance(ensemble: Ensemble, stop: int) -> Segment:
    setup, step = ensemble.setup, ensemble.step
    if stop <= step:
        raise ValueError(f"cannot advance from step {step} to step {stop}")
    state = {name: values.copy() for name, values in ensemble.state.items()}
    # Here and not in `start`, since a checkpoint of store format 1 lacks them too.
    state.setdefault("control_sums", np.zeros((len(ensemble), len(CONTROLS))))
    state.setdefault("start_velocity", state["velocity"].copy())
    samples = range(setup.samples_taken(step), setup.samples_taken(stop))
    position, velocity = np.empty((2, len(ensemble), len(samples)))
    for column, sample in enumerate(samples):
        _take_steps(ensemble, state, range(step, setup.step_of_sample(sample)))
        step = setup.step_of_sample(sample)
        position[:, column], velocity[:, column] = _take_sample(setup, state, sample)
    _take_steps(ensemble, state, range(step, stop))

    totals = {name: state.get(name, np.full(len(ensemble), np.nan)).copy() for name in TOTALS}
    is_controlled = setup.point.model == "disks" and HARD_DISKS.is_controlled(setup)
    controls = _control.totals(setup, state) if is_controlled else {}
    displacement = state["position"] - state["origin"]
    totals |= controls | body_totals(
        setup.point, totals["drive_work"], displacement, state["origin"].copy()
    )
    if stop < setup.burn_in_steps:
        for name in (*_sums(state), *controls):
            totals[name][:] = 0
    advanced = Ensemble(setup, ensemble.first_replica, stop, state)
    return Segment(advanced, samples.start, position, velocity, totals)


def _take_steps(ensemble: Ensemble, state: State, steps: range) -> None:
    """Halted replicas stay as they are."""
    setup = ensemble.setup
    for step in steps:
        running = np.flatnonzero(state["status"] == Status.OK)
        if len(running) == 0:
            return
        part = {name: values[running] for name, values in state.items()}
        noise = Noise(setup.key, ensemble.first_replica + running, step)
        with np.errstate(invalid="ignore", over="ignore"):  # a formula may halt a replica so
            _model(setup).take_step(setup, part, noise)
        for name, values in part.items():
            state[name][running] = values


def _take_sample(setup: Setup, state: State, sample: int) -> tuple[Floats, Floats]:
    """The body's position and velocity. The first sample ends the burn-in."""
    running = state["status"] == Status.OK
    if sample == 0:
        state["origin"] = state["position"].copy()
        state["start_velocity"] = state["velocity"].copy()
        for name in (*_sums(state), "control_sums"):
            state[name][:] = 0
    elif setup.point.model == "disks":
        square_speed = dot(state["disk_velocity"], state["disk_velocity"]).mean(axis=1)
        state["temperature_sum"][running] += setup.point.disk_mass / 2 * square_speed[running]
    position = state["position"] - state["origin"]
    return np.where(running, position, np.nan), np.where(running, state["velocity"], np.nan)


def _sums(state: State) -> list[str]:
    return [name for name in TOTALS if name in state and name != "status"]

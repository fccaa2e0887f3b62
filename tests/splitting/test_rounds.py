"""Copies stay on the backend between rounds, which changes no bit and moves few bytes."""

import math
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

from gpusim.backends import GpuMemoryError
from gpusim.backends.cpu import CpuBackend, CpuSimulation
from gpusim.backends.cuda import simulation
from gpusim.execution import CheckedBackend
from gpusim.kernels.cpu.splitting import REPEATS
from gpusim.model import Setup
from gpusim.splitting import _ensemble
from gpusim.splitting._copies import take_round
from gpusim.splitting._ensemble import WeightedEnsemble
from gpusim.splitting._peak_survey import Survey
from gpusim.splitting._stepper import CopyStepper
from tests.splitting.cases import RESERVOIRS
from tests.support import fake_cupy
from tests.support.cuda_emulator import emulated_gpu, has_real_gpu

SURVEY = Survey(1.0, True, True, peaks=(-1.0, 1.0), barrier=0.0, square_step=0.02)
ON_A_GPU = ["ideal", *(pytest.param(name, marks=pytest.mark.more) for name in list(RESERVOIRS)[1:])]


class Splitting:
    """Grid points that share each round, with a survey made up for them."""

    def __init__(self, backend, points, largest_batch=math.inf):
        self.checked = CheckedBackend(backend)
        self.checked.largest_batch = largest_batch
        self.steppers = [CopyStepper(self.checked, Setup.create(point)) for point in points]
        self.ensembles = []
        for stepper in self.steppers:
            copies, velocity = stepper.advance(stepper.start(REPEATS), 5)
            self.ensembles.append(WeightedEnsemble.begin(SURVEY, copies, velocity[:, -1]))

    def after(self, rounds):
        for _ in range(rounds):
            pairs = list(zip(self.ensembles, self.steppers, strict=True))
            results = take_round(
                self.checked, [own.next_request(stepper) for own, stepper in pairs]
            )
            self.ensembles = [
                own.after_round(stepper, result)
                for (own, stepper), result in zip(pairs, results, strict=True)
            ]
        return self.ensembles


def with_a_companion(reservoir):
    """It has other units, other rounds and another size of state."""
    point = RESERVOIRS[reservoir]
    return [replace(point, mass=7.0, kT=2.0, disks=point.disks + 3), point]


def assert_same(found, expected):
    np.testing.assert_equal(found.copies.state, expected.copies.state)
    assert found.labels.tolist() == expected.labels.tolist()
    assert found.tallies.tobytes() == expected.tallies.tobytes()


@pytest.fixture
def few_copies(monkeypatch):
    """The PTX runner is slow. So slow, that the host would also cut a round into many launches."""
    monkeypatch.setattr(_ensemble, "COPIES", 0)
    monkeypatch.setattr(simulation, "LAUNCH_SECONDS", 1e3)
    monkeypatch.setattr("gpusim.splitting._ensemble._levels_of", _ensemble.VelocityLevels)


@pytest.mark.parametrize("reservoir", RESERVOIRS)
def test_threads_batches_and_companions_change_no_bit_and_weight_is_conserved(reservoir):
    with closing(SmallDevice(1)) as one, closing(SmallDevice(2)) as two:
        (alone,) = Splitting(one, [RESERVOIRS[reservoir]]).after(6)
        assert len(alone.copies) > 100
        assert_same(Splitting(two, [RESERVOIRS[reservoir]], largest_batch=37).after(6)[0], alone)
        points = [RESERVOIRS["ideal"], *with_a_companion(reservoir)]
        assert_same(Splitting(two, points).after(6)[-1], alone)

    weight = alone.returning.copy()
    np.add.at(weight, (alone.labels["repeat"], alone.labels["home"]), alone.labels["weight"])
    assert alone.tallies["arrivals"].sum() > 0
    np.testing.assert_allclose(weight, 1, rtol=1e-12)


class SmallDevice(CpuBackend):
    has_own_memory = True


def test_a_round_that_does_not_fit_is_halved_and_changes_no_bit(cpu, monkeypatch, caplog):
    """Another program has taken most of the memory, and the copies outgrow what is left."""
    points, branch, room = with_a_companion("ideal"), CpuSimulation.branch, 100
    expected = Splitting(cpu, points).after(4)

    def within_the_room(generation, rounds):
        if sum(len(own.parents) for own in rounds) > room:
            raise GpuMemoryError("full")
        return branch(generation, rounds)

    monkeypatch.setattr(CpuSimulation, "branch", within_the_room)
    with closing(SmallDevice(1)) as crowded:
        splitting = Splitting(crowded, points)
        splitting.after(1)
        assert "no room" not in caplog.text
        for found, whole in zip(splitting.after(3), expected, strict=True):
            assert_same(found, whole)
        assert "no room" in caplog.text
        room = 0
        with pytest.raises(GpuMemoryError):
            splitting.after(1)


@pytest.mark.parametrize("largest_batch", [math.inf, 20])
def test_a_backend_may_rename_the_arrays_of_a_saved_state(cpu, largest_batch):
    class Upgrading(SmallDevice):
        def hold(self, ensembles, check_in=bool):
            upgraded = [replace(each, state=renamed(each.state, "old", "")) for each in ensembles]
            return super().hold(upgraded, check_in)

    def renamed(state, before, after):
        return {after + name.removeprefix(before): array for name, array in state.items()}

    points = [RESERVOIRS["sleeping points"]]
    with closing(Upgrading(1)) as backend:
        splitting = Splitting(backend, points, largest_batch)
        (saved,) = splitting.after(1)
        old = replace(saved.copies, states=renamed(saved.copies.state, "", "old"))
        splitting.ensembles = [replace(saved, copies=old)]
        assert_same(splitting.after(2)[0], Splitting(cpu, points).after(3)[0])


@pytest.mark.skipif(has_real_gpu(), reason="it watches the stand-in for CuPy")
@pytest.mark.parametrize("reservoir", ON_A_GPU)
def test_a_round_moves_under_100_bytes_for_a_copy_and_waits_twice(cuda, few_copies, reservoir):
    splitting = Splitting(cuda, with_a_companion(reservoir))
    splitting.after(1)  # which takes the states to the GPU
    for _ in range(2):
        copies = sum(len(each.copies) for each in splitting.ensembles)
        before = fake_cupy.traffic.copy()
        splitting.after(1)
        traffic = fake_cupy.traffic - before
        assert 8 * copies < traffic["bytes"] < 100 * copies  # at least each copy's velocity
        assert 1 <= traffic["waits"] <= 2


@pytest.mark.parametrize("capability", [pytest.param((7, 5), marks=pytest.mark.slow), (12, 0)])
@pytest.mark.parametrize("reservoir", ON_A_GPU)
def test_copies_that_stay_on_a_gpu_end_as_those_that_pass_through_it(
    cuda, few_copies, reservoir, capability
):
    with emulated_gpu(capability=capability):
        _, staying = Splitting(cuda, with_a_companion(reservoir)).after(3)
        (passing,) = Splitting(cuda, [RESERVOIRS[reservoir]], largest_batch=31).after(3)
        assert_same(staying, passing)


@pytest.mark.parametrize("capability", [pytest.param((7, 5), marks=pytest.mark.more), (12, 0)])
def test_the_oldest_and_the_newest_gpu_follow_the_cpu(cuda, cpu, few_copies, capability):
    """In a gas, rounding soon parts some copy from its twin, and then other parents are chosen."""
    points = with_a_companion("ideal")
    with emulated_gpu(capability=capability):
        found = Splitting(cuda, points).after(2)
    for ours, theirs in zip(found, Splitting(cpu, points).after(2), strict=True):
        for name in "velocity", "lowest_velocity", "highest_velocity", "weight":
            np.testing.assert_allclose(ours.labels[name], theirs.labels[name], atol=1e-3)
        for name in ours.tallies.dtype.names:
            np.testing.assert_allclose(ours.tallies[name], theirs.tallies[name], atol=0.01)

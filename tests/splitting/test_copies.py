"""A copy is the whole system, with random numbers of its own, on every backend."""

from dataclasses import replace

import numpy as np
import pytest

from gpusim.execution import CheckedBackend
from gpusim.model import Setup
from gpusim.splitting import _stepper
from gpusim.splitting._stepper import CopyStepper
from tests.splitting.cases import COUNTED, RESERVOIRS, SPLIT, estimate, exact_values, find
from tests.support.statistics import assert_agrees


def stepper_for(backend, point):
    return CopyStepper(CheckedBackend(backend), Setup.create(point))


def twins_after(stepper, samples):
    """The velocities of six copies of one replica."""
    original, _ = stepper.advance(stepper.start(1), 4)
    return stepper.advance(original.take(np.zeros(6, int)), samples)[1]


@pytest.mark.parametrize("reservoir", RESERVOIRS)
def test_copies_of_one_state_part_ways(cpu, reservoir):
    velocity = twins_after(stepper_for(cpu, RESERVOIRS[reservoir]), 200)
    assert len(np.unique(velocity[:, -1])) == 6


@pytest.mark.more
@pytest.mark.parametrize("reservoir", ["ideal", "hard disks"])
def test_copies_part_ways_with_numpy(numpy, reservoir):
    velocity = twins_after(stepper_for(numpy, RESERVOIRS[reservoir]), 50)
    assert len(np.unique(velocity[:, -1])) > 3


@pytest.mark.parametrize(
    "reservoir",
    [
        pytest.param("ideal", marks=pytest.mark.more),
        pytest.param("sleeping points", marks=pytest.mark.slow),
        pytest.param("hard disks", marks=pytest.mark.slow),
    ],
)
def test_copies_on_a_gpu_follow_those_on_the_cpu(cpu, cuda, reservoir):
    here, there = (
        twins_after(stepper_for(each, RESERVOIRS[reservoir]), 30) for each in (cpu, cuda)
    )
    assert len(np.unique(there[:, -1])) > 3
    np.testing.assert_allclose(there, here, atol=0.01)


@pytest.mark.parametrize("reservoir", ["sleeping points", "hard disks"])
def test_a_copy_takes_its_whole_gas(cpu, reservoir):
    """Without a thermostat, the gas alone decides which hits are to come."""
    stepper = stepper_for(cpu, replace(RESERVOIRS[reservoir], gamma_th=0.0))
    copies, _ = stepper.advance(stepper.start(4), 21)
    if reservoir == "sleeping points":
        first_awake = copies.state["levels"][:, 0, 0]
        assert (first_awake > 100).all()
    _, expected = stepper.advance(copies, 400)
    assert len(np.unique(expected[:, -1])) == 4
    origin = np.arange(4)
    for rows in ([3, 0, 0, 2, 1], [4, 2, 0, 0, 3, 1]):
        origin = origin[rows]
        copies, velocity = stepper.advance(copies.take(np.array(rows)), 200)
    np.testing.assert_array_equal(velocity, expected[origin, 200:])


def test_no_two_calls_share_random_numbers_when_the_numbers_run_out(cpu, monkeypatch):
    monkeypatch.setattr(_stepper, "NUMBERS_PER_KEY", 4)
    stepper = stepper_for(cpu, RESERVOIRS["ideal"])
    copies = stepper.start(4)
    ends = [stepper.advance(replace(copies, numbers_used=used), 100)[1][:, -1] for used in (4, 8)]
    assert len(np.unique(ends)) == 8


@pytest.mark.slow
@pytest.mark.parametrize(
    ("backend", "scan"), [("numpy", COUNTED), ("numpy", SPLIT), ("cuda", SPLIT)]
)
def test_the_other_backends_find_the_exact_run_times(backend, scan, request):
    request.getfixturevalue(backend)
    found = find(scan, backend=backend)
    for name, exact in exact_values(scan, 1).items():
        assert_agrees(estimate(found, name), (exact, 0), resolving=1.2 * exact)

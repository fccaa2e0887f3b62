"""The kernel for large gases, which has a block for each replica, tried on small ones."""

from dataclasses import replace

import numpy as np
import pytest

from gpusim.backends import trials
from gpusim.backends.cuda import backend as cuda_backend
from gpusim.backends.schemes import HARD_DISKS
from gpusim.model import Point
from tests.cuda import test_launches
from tests.cuda.test_kernel_check import PLAIN
from tests.engine import test_flight
from tests.ideal.runs import measure
from tests.support.cuda_emulator import emulated_gpu, has_real_gpu, launch_settings
from tests.support.ptx import ORDERS

pytestmark = pytest.mark.more  # these compile kernels of their own

CONTROLLED = PLAIN._replace(has_control=True)
# A free body among swimmers and a second gas, with fields.
MOTOR = PLAIN._replace(has_simple_hits=False, has_one_thermal_gas=False, field_bins=8)


@pytest.fixture(autouse=True)
def no_windows(monkeypatch):
    monkeypatch.setattr(cuda_backend, "suits_a_warp", lambda *_: False)


@pytest.mark.parametrize("capability", [pytest.param((7, 5), marks=pytest.mark.slow), (12, 0)])
@pytest.mark.parametrize("options", [CONTROLLED, MOTOR], ids=["control", "motor"])
def test_it_follows_numpy_with_no_race(cuda, numpy, launches, options, capability):
    trial = trials.trial_for(HARD_DISKS, options, Point(), has_windows=True)
    trial = trial._replace(point=replace(trial.point, disks=trial.point.disks - 1))
    states = []
    with emulated_gpu(capability=capability):
        for order in ORDERS:
            with launch_settings(order=order):
                states.append(measure(cuda, trial.setup, replicas=2, samples=2).ensemble.state)
            np.testing.assert_equal(states[-1], states[0])
        with launch_settings(checks=False):
            finding = trials.compare("", cuda, trial, lambda: trials.run_trial(numpy, trial))
    assert finding.passed, finding.detail
    assert has_real_gpu() or launches[-1].kernel == "advance_in_shared_memory"


def test_a_disk_that_a_collision_makes_fast_reaches_an_isolated_pair(cuda, numpy):
    test_flight.test_a_disk_that_a_collision_makes_fast_reaches_a_pair_that_seemed_alone(
        cuda, numpy
    )


def test_a_disk_too_fast_for_the_box_halts_its_replica(cuda):
    test_flight.test_a_disk_too_fast_for_the_box_halts_its_own_replica_and_no_other(cuda)


@pytest.mark.skipif(has_real_gpu(), reason="these watch the stand-in driver")
def test_pauses_lose_no_collision_and_do_not_depend_on_the_calls(cuda, launches, monkeypatch):
    test_launches.test_disks_that_pause_within_a_step_take_the_same_collisions(
        cuda, launches, monkeypatch
    )
    test_launches.test_where_disks_pause_does_not_depend_on_the_calls(cuda, monkeypatch)

"""No force can keep a run from stopping."""

import logging
from unittest.mock import Mock

import numpy as np
import pytest

import gpusim
from gpusim.backends import cpu as cpu_module
from gpusim.backends.cuda import simulation as cuda_simulation
from gpusim.model import Point, Setup
from gpusim.runner import _coordinator
from tests.ideal.runs import measure

pytestmark = pytest.mark.more  # these compile kernels of their own

SQUARE_WAVE = "0.01*sign(mod(t, 0.05) - 0.025)"
GASES = {
    "ideal": {"model": "ideal", "disks": 8, "box": 20.0},
    "disks": {"disks": 8, "box": 20.0},
    "sleeping particles": {"radius": 0.0, "disks": 150, "box": 100.0, "width": 30.0},
}


def costly_setup(gas):
    point = Point(formula=SQUARE_WAVE, **GASES[gas])
    return Setup.create(point, sample_interval=20.0, burn_in=0, variance_reduction=False)


@pytest.mark.parametrize("name", ["cpu", "cuda", "numpy"])
@pytest.mark.parametrize("gas", GASES)
def test_a_call_that_would_never_end_can_be_given_up(request, monkeypatch, gas, name):
    monkeypatch.setattr(cpu_module, "SUBSTEPS_PER_CHECK_IN", 100)
    monkeypatch.setattr(cuda_simulation, "BUDGET", 100)
    backend, setup = request.getfixturevalue(name), costly_setup(gas)
    check_in = Mock(side_effect=[None, None, *[TimeoutError] * 100])
    simulation = backend.hold([backend.start(setup, 0, 1)], check_in)
    with pytest.raises(TimeoutError):
        simulation.advance([setup.step_of_sample(10**6)])


@pytest.mark.parametrize("gas", GASES)
def test_pausing_to_check_in_changes_no_bit(cpu, monkeypatch, gas):
    whole = measure(cpu, costly_setup(gas), 3, 2)
    monkeypatch.setattr(cpu_module, "SUBSTEPS_PER_CHECK_IN", 7)
    paused = measure(cpu, costly_setup(gas), 3, 2)
    assert whole.totals["body_collisions"].sum() > 3
    np.testing.assert_equal(paused.ensemble.state, whole.ensemble.state)
    np.testing.assert_equal(paused.position, whole.position)


def test_a_run_keeps_its_time_limit_though_its_first_call_would_take_an_hour(
    tmp_path, monkeypatch, caplog
):
    monkeypatch.setattr(_coordinator, "FIRST_RESULT_SECONDS", 0.5)
    monkeypatch.setattr("gpusim.execution._stop.GRACE_SECONDS", 0.1)
    scan = gpusim.Scan(model="ideal", formula="sign(mod(t, 0.001) - 0.0005)", replicas=256)
    with caplog.at_level(logging.WARNING):
        gpusim.run(scan, tmp_path / "store", backend="cpu", time_limit=1, progress=False)
    assert "Stopped at the time limit" in caplog.text

"""The ideal reservoir as a backend: its totals, its limits, and how its work may be split."""

import numpy as np
import pytest

from gpusim.backends.base import Status
from gpusim.errors import InputError
from gpusim.measurements import CONTROLS, TOTALS
from gpusim.model import Point, Setup
from tests.ideal.runs import DRIVES, IRREGULAR, assert_splitting_changes_nothing, measure
from tests.support.segments import advance


@pytest.mark.parametrize("burn_in", [0, 1500])
@pytest.mark.parametrize("case", DRIVES)
def test_batching_and_splitting_change_no_bit(cpu, case, burn_in):
    setup = Setup.create(Point(model="ideal", **DRIVES[case]), sample_interval=2e3, burn_in=burn_in)
    companion = Setup.create(Point(model="ideal", vertices=IRREGULAR))
    assert_splitting_changes_nothing(cpu, setup, companion, stops=[1, 2, 3, 7, 20])


def test_totals_that_need_disks_are_nan(cpu):
    totals = measure(cpu, Setup.create(Point(model="ideal")), 2, 1).totals
    missing = {name for name in TOTALS if np.isnan(totals[name]).all()}
    of_a_gas = {"repeat_collisions", "disk_collisions", "virial", "temperature_sum"}
    of_other_motors = {"heat_2_sum", "square_angular_velocity_integral", "temperature_2_sum"}
    of_other_motors |= {"impulse_sum", "force_control"}
    assert missing == {*of_a_gas, *of_other_motors, *CONTROLS, "start_position"}


def test_a_run_loses_nothing_after_a_long_way(cpu):
    setup = Setup.create(Point(model="ideal", kind="constant", force=0.05), burn_in=0)
    (near,) = advance(cpu, [(cpu.start(setup, 0, 4), 1000)])
    (expected,) = advance(cpu, [(near.ensemble, 2000)])
    near.ensemble.state["position"] *= 1e6  # as if after 1e9 steps
    (far,) = advance(cpu, [(near.ensemble, 2000)])
    np.testing.assert_allclose(np.diff(far.position), np.diff(expected.position), atol=1e-3)


@pytest.mark.parametrize("keys", [{"gamma_hat": -1e3}, {"kind": "constant", "force": 1e7}])
def test_a_runaway_is_halted_with_finite_totals(cpu, keys):
    segment = measure(
        cpu, Setup.create(Point(model="ideal", **keys), sample_interval=5.0, burn_in=0), 4, 3
    )
    assert (segment.totals["status"] == Status.TOO_FAST).all()
    assert np.isnan(segment.position[:, 1:]).all()
    assert np.isfinite(segment.totals["drive_work"]).all()


def test_a_drive_too_strong_to_follow_is_refused(cpu):
    with pytest.raises(InputError, match="gamma_hat"):
        cpu.start(Setup.create(Point(model="ideal", gamma_hat=-1e9)), 0, 1)


def test_an_active_brownian_body_with_no_propulsion_is_undriven(cpu):
    setup = Setup.create(Point(model="ideal", kind="active-brownian", v_self=0.0))
    totals = measure(cpu, setup, 4, 3).totals
    assert totals["body_collisions"].all() and not totals["drive_work"].any()

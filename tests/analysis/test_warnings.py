"""Each warning, raised and not raised, on synthetic samples."""

import numpy as np
import pytest

from gpusim.analysis import summary_rows
from gpusim.backends.base import Status
from tests.analysis.synthetic import dataset, ornstein_uhlenbeck, telegraph, thermal

ACTIVE = {"kind": "depot", "gamma_hat": -0.14}


def codes(data, friction=None):
    rows = summary_rows(data, friction, predictions=False)
    return [text.partition(":")[0] for row in rows for text in row["warnings"]]


def reversing(tau, replicas=200, **shares):
    return telegraph(np.random.default_rng(0), replicas, 81, 500, tau, **shares)


def test_healthy_scan_of_300_points_has_no_warning():
    data = dataset(*thermal(32, shape=(300,)), gamma_hat=np.linspace(-0.02, 0.29, 300))
    assert codes(data) == []


def test_burn_in_shorter_than_relaxation_is_flagged_unless_undriven():
    assert codes(dataset(*thermal(), gamma_hat=0.1, burn_in=100)) == ["short-burn-in"]
    assert codes(dataset(*thermal(), gamma_hat=0.0, burn_in=0)) == []


def test_start_that_differs_from_the_end_is_flagged_whatever_the_burn_in():
    rng = np.random.default_rng(1)
    cold = ornstein_uhlenbeck(rng, 400, 81, 500, tau=300, start=0.0)
    assert codes(dataset(*cold, gamma_hat=-0.02)) == ["short-burn-in"]


def test_body_that_hardly_reverses_is_flagged():
    assert "rare-reversals" in codes(dataset(*reversing(tau=1e5), **ACTIVE))
    assert codes(dataset(*reversing(tau=1000), **ACTIVE)) == []


@pytest.mark.parametrize("nudge", ["0.001*sin(x)", "0.001", "0.001*exp(-t^2)"])
def test_rare_reversals_are_flagged_though_the_force_is_not_quite_odd(nudge):
    data = dataset(*reversing(tau=1e5), formula=f"(0.13 - 0.01*v^2)*v + {nudge}")
    assert "rare-reversals" in codes(data)


def test_start_that_lingers_beyond_the_error_is_flagged_until_burn_in_outlasts_it():
    samples = reversing(tau=4000, replicas=1000, forward=0.05)
    assert "rare-reversals" in codes(dataset(*samples, **ACTIVE, burn_in=4000))
    assert "rare-reversals" not in codes(dataset(*samples, **ACTIVE, burn_in=40_000))


def test_replicas_that_all_settled_in_one_well_are_fine():
    position, velocity = thermal()
    assert codes(dataset(position - 1500 * np.arange(81), velocity - 3, **ACTIVE)) == []


@pytest.mark.parametrize(("speed", "is_flagged"), [(3, True), (-3, False)])
def test_few_replicas_that_never_left_the_unfavoured_well_are_flagged(speed, is_flagged):
    position, velocity = thermal(replicas=2)
    data = dataset(position + speed * 500 * np.arange(81), velocity + speed, **ACTIVE)
    assert ("rare-reversals" in codes(data)) == is_flagged


def test_run_too_short_for_diffusion_is_flagged():
    assert codes(dataset(*thermal(1000, samples=3))) == ["short-run"]
    assert codes(dataset(*thermal(1000, samples=11))) == []


@pytest.mark.parametrize(
    ("drive", "friction", "is_flagged"),
    [
        ({}, None, True),
        ({"kind": "rh", "omega": 0}, None, True),
        ({"kind": "depot", "zeta": 0}, None, True),
        ({"kind": "rh"}, None, False),
        ({"kind": "sg"}, None, False),
        ({}, 0.066, False),
        ({}, 0.05, True),
    ],
)
def test_unlimited_drive_at_or_beyond_gamma_is_flagged(drive, friction, is_flagged):
    data = dataset(*thermal(), gamma_hat=-0.05, **drive)
    assert ("runaway" in codes(data, friction)) == is_flagged


@pytest.mark.parametrize(
    ("status", "code"), [(Status.TOO_FAST, "runaway"), (Status.JAMMED, "jammed")]
)
def test_one_halted_replica_voids_the_estimates(status, code):
    position, velocity = thermal()
    position[3, 10:] = np.nan
    data = dataset(position, velocity, totals={"status": status * (np.arange(64) == 3)})
    (row,) = summary_rows(data, predictions=False)
    assert codes(data) == [code]
    assert row["mean_velocity"] is row["mean_square_velocity"] is row["diffusion"] is None


@pytest.mark.parametrize(
    ("keys", "named"),
    [
        ({"mass": 0.01, "restitution": 0}, ["restitution"]),
        ({"gamma_hat": -0.02}, ["drive"]),
        ({"load": 1}, ["load"]),
        ({}, []),
    ],
)
def test_advice_for_a_jam_names_only_what_is_there(keys, named):
    data = dataset(*thermal(), totals={"status": Status.JAMMED}, **keys)
    (row,) = summary_rows(data, predictions=False)
    (text,) = row["warnings"]
    assert [word for word in ("restitution", "drive", "load") if word in text] == named


@pytest.mark.parametrize(
    ("keys", "expected"),
    [({"dt": 0.5}, ["large-dt"]), ({"dt": 0.4}, []), ({"dt": 0.5, "model": "ideal"}, [])],
)
def test_step_over_twice_the_accurate_one_is_flagged(keys, expected):
    assert codes(dataset(*thermal(), **keys)) == expected


def test_fewer_than_ten_replicas_are_flagged():
    assert codes(dataset(*thermal(9))) == ["few-replicas"]
    assert codes(dataset(*thermal(10))) == []


def test_drive_without_a_thermostat_is_flagged():
    assert codes(dataset(*thermal(), gamma_th=0, gamma_hat=0.1, burn_in=0)) == ["no-thermostat"]
    assert codes(dataset(*thermal(), gamma_th=0)) == []


def test_unfinished_point_is_flagged():
    position, velocity = thermal()
    position[-1, -1] = np.nan
    assert codes(dataset(position, velocity)) == ["unfinished"]

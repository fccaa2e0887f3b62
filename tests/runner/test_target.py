"""The known drift is a row of tests/reference/ideal_reservoir.csv, from the master equation."""

import numpy as np
import pytest

import gpusim
from gpusim import Scan
from gpusim.execution import Progress
from gpusim.runner._target import is_met, next_check
from gpusim.store import completeness
from tests.support.stores import assert_same_store, run, steps_of

SCAN = Scan(mass=[5, 20], replicas=1000, duration=1000, burn_in=10, target_absolute_error=0.015)
NO_CONTROLS = np.full((1024, 3), np.nan)
DRIFT = -0.2530916113448  # the simple drive at mass 5 and gamma_hat -0.03


def counts(data):
    return data.measured_time.notnull().sum("replica")


def error_of(data, replicas):
    return (data.displacement[..., :replicas] / 1000).std("replica", ddof=1) / replicas**0.5


def test_checks_are_at_fixed_counts():
    checks = sorted({next_check(count) for count in range(3100)})
    assert checks == [64, 128, 256, 384, 512, 768, 1024, 1536, 2048, 3072, 4096]
    assert all(next_check(check) == check for check in checks)


def test_a_point_stops_at_the_first_check_that_meets_the_target(tmp_path, stand_in):
    stand_in.batch = 100
    data = run(SCAN, tmp_path)
    assert (counts(data) == 256).all()
    assert (data.final_replicas == 256).all()
    assert (error_of(data, 256) <= 0.015).all()
    assert (error_of(data, 128) > 0.015).all()
    assert data.position.isel(replica=slice(256, None)).isnull().all()
    assert stand_in.steps_taken == steps_of(SCAN.replace(replicas=256))
    assert completeness(data) == 1


def test_work_goes_to_the_points_that_need_it(tmp_path):
    scan = Scan(model="ideal", mass=5, gamma_hat=[-0.03, 0], replicas=700, duration=4000)
    data = run(scan.replace(target_error=0.2), tmp_path)
    drifting, still = counts(data).values
    assert drifting < still == 700
    assert completeness(data) == 1


def test_a_resumed_scan_counts_only_the_points_that_are_still_short(
    tmp_path, stand_in, monkeypatch
):
    stand_in.batch, notes = 1000, []
    run(SCAN, tmp_path)
    monkeypatch.setattr(Progress, "aim", lambda _, done, total, note: notes.append(note))
    run(SCAN.replace(mass=[5, 20, 40]), tmp_path)
    assert set(notes) == {" of this round (1 of 3 points short of the target)"}


def test_either_target_suffices(tmp_path, stand_in):
    stand_in.batch, stand_in.drift = 100, 1.0
    assert (counts(run(SCAN.replace(target_error=0.1), tmp_path / "relative")) == 64).all()
    assert (counts(run(SCAN.replace(target_error=1e-4), tmp_path / "absolute")) == 256).all()


def test_bodies_that_have_not_moved_meet_no_target():
    assert not is_met(SCAN.replace(target_error=0.5), np.zeros(64), NO_CONTROLS[:64])


def test_decisions_do_not_depend_on_batches_or_interruptions(tmp_path, stand_in, clock):
    stand_in.batch = 1000
    run(SCAN, tmp_path / "whole")
    stand_in.batch, stand_in.seconds_per_step, runs = 45, 4e-6, 1
    stopped = {"time_limit": 1e-3, "checkpoint_interval": 0.1}
    while completeness(run(SCAN, tmp_path / "split", **stopped)) < 1:
        runs += 1
        assert runs < 200
    assert runs > 3
    assert_same_store(tmp_path / "split", tmp_path / "whole")


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ({}, {"target_absolute_error": 0.008}),
        ({}, {"target_absolute_error": None}),
        ({"replicas": 150}, {}),
        ({"mass": 20}, {}),
    ],
    ids=str,
)
@pytest.mark.more
def test_a_store_with_a_target_extends_exactly(first, second, tmp_path, stand_in):
    stand_in.batch = 1000
    run(SCAN.replace(**second), tmp_path / "whole")
    unbroken = stand_in.steps_taken
    run(SCAN.replace(**first), tmp_path / "grown")
    assert stand_in.steps_taken < 2 * unbroken
    run(SCAN.replace(**second), tmp_path / "grown")
    assert stand_in.steps_taken == 2 * unbroken
    assert_same_store(tmp_path / "grown", tmp_path / "whole")


def test_replicas_are_kept_when_fewer_would_now_do(tmp_path, stand_in):
    stand_in.batch = 1000
    run(SCAN, tmp_path)
    data = run(SCAN.replace(duration=8000), tmp_path)
    assert ((data.measured_time == 8000).sum("replica") == 256).all()
    assert completeness(data) == 1


@pytest.mark.parametrize("signal", [0, 1, 2, 3, 4, 6, 12])
@pytest.mark.slow
def test_the_rule_keeps_intervals_honest_however_weak_the_drift(signal):
    """`signal` is the true mean in standard errors at the cap. The target is a careless one."""
    generator, scan, runs = np.random.default_rng(1), Scan(duration=500, target_error=0.5), 3000
    covered = 0
    for _ in range(runs):
        values, count = generator.normal(signal / 32, 1, 1024), 64
        while count < 1024 and not is_met(scan, values[:count], NO_CONTROLS[:count]):
            count = next_check(count + 1)
        taken = values[:count]
        covered += abs(taken.mean() - signal / 32) < 1.96 * taken.std(ddof=1) / count**0.5
    assert 0.92 < covered / runs < 0.98


@pytest.mark.parametrize(
    "keys",
    [
        {"replicas": 64},
        pytest.param({"replicas": 512, "target_error": 0.2}, marks=pytest.mark.slow),
        pytest.param({"replicas": 512, "target_absolute_error": 0.047}, marks=pytest.mark.slow),
    ],
    ids=str,
)
@pytest.mark.more
def test_intervals_cover_the_exact_drift_95_percent_of_the_time(keys, tmp_path):
    # Masses that differ by parts in 1e10 have the same drift and unrelated random numbers.
    masses = 5 * (1 + 1e-10 * np.arange(500))
    scan = Scan(model="ideal", mass=masses, gamma_hat=-0.03, duration=2000, **keys)
    summary = gpusim.summarize(run(scan, tmp_path), predictions=False)
    deviation = abs(summary.mean_velocity - DRIFT) / summary.mean_velocity_error
    covered = float((deviation < 1.96).mean())
    print(f"{keys}: {covered:.1%} covered")
    assert 0.92 <= covered <= 0.98
    assert (len(np.unique(summary.replicas)) > 1) == (len(keys) > 1)

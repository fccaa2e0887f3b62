"""Whatever peaks P(v) has, a result is right, or else null with a warning."""

import numpy as np
import pytest
import xarray as xr
from numpy.lib.recfunctions import drop_fields
from numpy.polynomial import Polynomial

import gpusim
from gpusim import theory
from gpusim.model import Point
from gpusim.splitting import _folder as checkpoint
from gpusim.splitting import _measurement
from gpusim.splitting._ensemble import WeightedEnsemble
from gpusim.splitting._measurement import RunTimeMeasurement
from tests.splitting.cases import RUN_TIMES, codes, estimate, exact_values, find
from tests.support.statistics import BOUND

pytestmark = pytest.mark.more  # they compile the kernel for formulas

SLOW = pytest.mark.slow
IDEAL = gpusim.Scan(model="ideal", mass=10, target_error=0.1)
ADDED_LABELS = ["lowest_velocity", "highest_velocity", "sparse_is_forward"]
STICKY = IDEAL.replace(mass=40, formula="-0.3*sign(v)+0.25*v-0.01*v^3")


def body_with(balances, stiffness, mass):
    """Its force balances the gas's drag near these velocities, which are in thermal speeds.

    They are the peaks and the valleys in turn.
    """
    point = Point(model="ideal", mass=mass)
    speeds = np.linspace(balances[0] - 1, balances[-1] + 1)
    drag = Polynomial.fit(speeds, theory.kramers_moyal(point, 1, speeds), min(len(balances), 3))
    scaled = -drag.convert() - stiffness * Polynomial.fromroots(balances)
    force = point.gamma * point.v0 * scaled(Polynomial([0, 1 / point.v0]))
    formula = " + ".join(f"({factor:.6g})*v^{power}" for power, factor in enumerate(force.coef))
    return IDEAL.replace(mass=mass, formula=formula)


def random_body(generator, balances, barriers):
    """Its highest barrier lies between `barriers` [kT]."""
    potential = Polynomial.fromroots(balances).integ()
    highest = np.abs(np.diff(potential(balances))).max() if len(balances) > 1 else barriers[1]
    mass = int(generator.choice([10, 20, 40]))
    return body_with(balances, generator.uniform(*barriers) / highest, mass)


def assert_exact(found, scan):
    exact = exact_values(scan, found["threshold"].item())
    for name in (*RUN_TIMES, "mean_velocity"):
        value, error = estimate(found, name)
        assert abs(value - exact[name]) < BOUND * error, f"{name}: {value}({error}), {exact[name]}"
    assert all(found[f"{name}_error"] <= 0.1 * found[name] for name in RUN_TIMES)


def assert_exact_or_null(found, scan):
    if found["mean_velocity"].notnull():
        assert_exact(found, scan)
    else:
        assert codes(found) and all(found[name].isnull() for name in RUN_TIMES)


def seeds(in_ci, in_all):
    return [*in_ci, *(pytest.param(n, marks=SLOW) for n in range(in_all) if n not in in_ci)]


@pytest.mark.parametrize("seed", seeds([0], 8))
def test_a_random_force_with_a_peak_each_way_gives_the_exact_numbers(seed):
    generator = np.random.default_rng([2, seed])
    balances = np.array([-3, 0, 3]) + generator.uniform(-0.3, 0.3, 3)
    scan = random_body(generator, balances, barriers=(3, 8))
    found = find(scan, None)
    assert codes(found) == []
    assert_exact(found, scan)


@pytest.mark.parametrize("seed", seeds([7, 11, 20], 30))
def test_a_random_force_with_up_to_three_peaks_gives_the_exact_numbers_or_none(seed):
    generator = np.random.default_rng(seed)
    balances = np.cumsum(generator.uniform(2, 4, 2 * (seed % 3) + 1))
    # One of the peaks or valleys lies close to rest, where directions are hardest to tell.
    balances += generator.uniform(-0.5, 0.5) - generator.choice(balances)
    scan = random_body(generator, balances, barriers=(2, 14))
    assert_exact_or_null(find(scan, None), scan)


def test_a_peak_at_rest_is_not_taken_for_a_direction():
    found = find(STICKY, None)
    assert codes(found) == ["one-sided"]
    assert found["mean_velocity"].isnull()


def test_counting_gives_nothing_while_some_replicas_stay_where_they_were_put(monkeypatch):
    """Most reverse all the time at the peak at rest, and the rest never leave the far one."""
    monkeypatch.setattr(_measurement, "LONGEST_COUNT", 100)
    found = find(IDEAL.replace(formula="-8*exp(-(v + 5)^2)"), threshold=0.3)
    assert codes(found) == ["trapped"]
    assert found["mean_velocity"].isnull()


def test_a_third_peak_behind_a_steep_barrier_is_not_overlooked():
    scan = IDEAL.replace(mass=20, formula="0.08*v - 0.01*v^3 + 10*(1 + tanh(3*(v - 4.5)))")
    assert exact_values(scan, 1)["mean_velocity"] > 6
    assert codes(find(scan, None)) == ["many-peaks"]


@SLOW
def test_three_peaks_are_counted_if_the_body_often_passes_between_them():
    scan = body_with([-4, -2, 0, 2, 4], stiffness=0.012, mass=40)
    found = find(scan, None)
    assert (found["method"].item(), codes(found)) == ("counting", [])
    assert_exact(found, scan)


def test_work_from_before_these_checks_is_kept_only_if_its_peaks_are_confirmed(tmp_path):
    sound, other = (
        IDEAL.replace(formula=f"{gain}*v - 0.01*v^3", target_error=0.25) for gain in (0.08, 0.16)
    )
    expected = find(sound, None, tmp_path)
    saved = checkpoint.load(checkpoint.path_of(tmp_path, sound.setup_for(), None))
    ensemble = saved.ensemble
    earlier = WeightedEnsemble(
        ensemble.survey._replace(peak_count=0),
        ensemble.copies,
        drop_fields(ensemble.labels, ADDED_LABELS, usemask=False),
        ensemble.tallies,
        ensemble.returning,
    )
    for scan in (sound, other):  # for the other force, that work has the wrong peaks
        path = checkpoint.path_of(tmp_path, scan.setup_for(), None)
        checkpoint.save(
            path,
            RunTimeMeasurement(earlier, saved.first_step, saved.next_estimate_step, saved.history),
        )
    xr.testing.assert_identical(find(sound, None, tmp_path), expected)
    assert_exact(find(sound.replace(target_error=0.1), None, tmp_path), sound)
    assert find(other, None, tmp_path).backward_run_time > 2 * expected.backward_run_time

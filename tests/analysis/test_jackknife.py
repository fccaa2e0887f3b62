"""The jackknife's errors, for functions whose exact values are known."""

import tracemalloc

import numpy as np
import pytest

import gpusim
from gpusim import InputError, Scan
from gpusim.analysis import edge_forces, gas_fields, jackknife, velocity_histogram
from tests.analysis.synthetic import dataset, thermal
from tests.support.stores import run

GAS = Scan(disks=20, box=18, radius=0, field_bins=6, field_size=18, sample_interval=1, burn_in=0)


def test_for_a_mean_over_replicas_it_gives_the_usual_error():
    data = dataset(*thermal(replicas=20))
    value, error = jackknife(lambda each: each.displacement.mean().item(), data)
    assert value == pytest.approx(data.displacement.mean())
    assert error == pytest.approx(data.displacement.std(ddof=1) / 20**0.5)

    value, error = jackknife(lambda each: each.velocity.mean("replica"), data)
    assert error.dims == ("time",)
    np.testing.assert_allclose(error, data.velocity.std("replica", ddof=1) / 20**0.5)


@pytest.mark.more
@pytest.mark.parametrize("replicas", [50, 200])
def test_95_percent_intervals_cover_a_function_that_is_not_linear(replicas):
    """A Gaussian's kurtosis is 3. The groups are unequal, and each share is good to 1%."""

    def kurtosis(data):
        square = data.velocity.values**2
        return (square**2).mean() / square.mean() ** 2

    found = [jackknife(kurtosis, dataset(*thermal(replicas, seed=seed))) for seed in range(500)]
    values, errors = np.transpose(found)
    share = np.mean(abs(values - 3) < 1.96 * errors)
    print(share)
    assert 0.92 <= share <= 0.98


@pytest.mark.more
def test_it_gives_the_errors_of_the_fields_themselves(tmp_path):
    data = run(GAS.replace(replicas=32, duration=20), tmp_path)
    for analyse, name in ((gas_fields, "density"), (edge_forces, "pressure")):
        value, error = jackknife(lambda each, f=analyse, name=name: f(each)[name], data)
        np.testing.assert_allclose(value, analyse(data)[name])
        np.testing.assert_allclose(error, analyse(data)[f"{name}_error"])
    _, error = jackknife(lambda each: each.edge_hit_sum.sum() / each.field_time_sum.sum(), data)
    assert error > 0


@pytest.mark.slow
def test_95_percent_intervals_cover_the_dipole_of_a_map(tmp_path):
    """A rod at rest leaves its gas symmetric. The cells' errors, added up, cover far less often."""
    scan = GAS.replace(theta="90 deg", mass=1e9, replicas=32, duration=30)

    def dipole(data):
        found = gas_fields(data)
        return (found.density * found.x).sum().item()

    covered, covered_by_cells = [], []
    for seed in range(600):
        data = run(scan.replace(seed=seed), tmp_path / str(seed)).load()
        (value, error), cells = jackknife(dipole, data), gas_fields(data)
        covered.append(abs(value) < 2.13 * error)  # Student's t, for the fields' 16 groups
        covered_by_cells.append(abs(value) < 2.13 * np.linalg.norm(cells.density_error * cells.x))
    print(np.mean(covered), np.mean(covered_by_cells))
    assert 0.92 <= np.mean(covered) <= 0.98
    assert np.mean(covered_by_cells) < 0.9


@pytest.mark.more
def test_it_reads_no_more_than_the_function_does(tmp_path):
    scan = Scan(model="ideal", replicas=1000, duration=4000, sample_interval=1)
    data = run(scan, tmp_path)
    tracemalloc.start()
    jackknife(lambda each: each.displacement.var().item(), data)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < data.position.nbytes / 4


def test_replicas_that_have_not_been_run_are_in_no_group():
    position, velocity = thermal(replicas=40)
    position[20:] = velocity[20:] = np.nan
    errors = [
        jackknife(lambda each: each.displacement.mean().item(), data)[1]
        for data in (dataset(position, velocity), dataset(position[:20], velocity[:20]))
    ]
    assert errors[0] == pytest.approx(errors[1])


def test_one_replica_gives_no_error():
    data = dataset(*thermal()).isel(replica=0)
    assert np.isnan(jackknife(lambda each: each.displacement.mean().item(), data)[1])


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda data: data.displacement, "must combine the replicas"),
        (lambda data: gpusim.summarize(data, predictions=False), "Choose one variable"),
        (lambda data: velocity_histogram(data, 5).density, "coordinates change"),
    ],
)
def test_a_function_that_cannot_be_compared_is_refused(function, message):
    with pytest.raises(InputError, match=message):
        jackknife(function, dataset(*thermal()))

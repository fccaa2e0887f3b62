"""Fields are sums over groups of replicas, and selections and merges must respect the groups."""

import itertools

import numpy as np
import pytest
import xarray as xr

import gpusim
from gpusim import InputError, Scan
from gpusim.analysis import edge_forces, gas_fields
from gpusim.fields import FIELD_ARRAYS, MEMBER_ARRAYS
from tests.support.stores import run

pytestmark = pytest.mark.more

SCAN = Scan(
    disks=20, box=18, mass=3, radius=0, dt=0.1, gamma_hat=1, field_bins=2, sample_interval=1
).replace(replicas=20, duration=10)
SUMS = list(FIELD_ARRAYS)


@pytest.fixture(scope="module")
def job(tmp_path_factory):
    made = {}

    def simulate(**keys):
        if str(keys) not in made:
            made[str(keys)] = run(SCAN.replace(**keys), tmp_path_factory.mktemp("job")).load()
        return made[str(keys)]

    return simulate


@pytest.fixture
def merge(tmp_path):
    numbers = itertools.count()
    return lambda *parts: gpusim.merge(parts, tmp_path / str(next(numbers))).load()


def assert_sums_are(found, *parts):
    for name in SUMS:
        np.testing.assert_allclose(found[name], sum(part[name].values for part in parts))


def hit_rate_of(data):
    """From the replicas' own totals."""
    return float(data.body_collisions.sum() / data.measured_time.sum())


@pytest.mark.parametrize(
    "selections",
    [(slice(10), slice(10, None)), (slice(None, 4, -1), slice(17), [3, 3])],
    ids=["halves", "overlapping"],
)
def test_the_parts_of_a_store_merge_to_its_fields_counted_once(job, merge, selections, caplog):
    merged = merge(*(job().isel(replica=each) for each in selections))
    assert_sums_are(merged, job())
    xr.testing.assert_allclose(gas_fields(merged), gas_fields(job()))
    assert "fields cover" not in caplog.text


@pytest.mark.parametrize("smaller", [{"replicas": 7}, {"duration": 4}], ids=str)
def test_a_store_and_its_extension_merge_to_the_extension_s_fields(job, merge, smaller, caplog):
    assert_sums_are(merge(job(**smaller), job()), job())
    assert_sums_are(merge(job(), job(**smaller)), job())
    assert "fields cover" not in caplog.text


def test_of_groups_that_overlap_the_longer_is_kept_and_the_loss_is_told(job, merge, caplog):
    many, long = job(), job(replicas=2, duration=15)
    merged = merge(long, many)
    assert_sums_are(merged, many)  # whose groups 0 and 1 have 20, from two replicas each
    assert "cover only part of the measured time, down to 95%" in caplog.text
    longer = job(replicas=2, duration=30)
    times = merge(merged, longer).field_time_sum.values
    np.testing.assert_allclose(times, [30, 30, 20, 20, *[10] * 12])


def test_a_merge_knows_its_groups_after_netcdf_and_in_the_next_merge(job, merge, tmp_path):
    short = merge(job(seed=1, duration=7), job(duration=7))
    gpusim.export(short, tmp_path / "x.nc")
    short = xr.load_dataset(tmp_path / "x.nc")
    halves = short.isel(replica=slice(25)), short.isel(replica=slice(25, None))
    assert_sums_are(merge(*halves), short)
    # Each of its groups has more time than either job's, but less than both together.
    assert_sums_are(merge(job(), short, job(seed=1)), job(), job(seed=1))
    with pytest.raises(InputError, match="no whole group"):
        edge_forces(halves[0].isel(replica=slice(20)))


def test_a_selection_gives_the_fields_of_its_own_whole_groups(job, merge, caplog):
    data = job()
    chosen = data.isel(replica=data.replica % 16 < 8)
    assert edge_forces(chosen).hit_rate.sum() == pytest.approx(hit_rate_of(chosen))
    assert not caplog.text
    expected = hit_rate_of(data.isel(replica=slice(10, 16)))
    assert expected != pytest.approx(hit_rate_of(data))
    half = data.isel(replica=slice(10, None))
    relabelled, padded = half.assign_coords(replica=range(10)), half.reindex(replica=data.replica)
    for each in (half, relabelled, padded, merge(half)):
        caplog.clear()
        assert edge_forces(each).hit_rate.sum() == pytest.approx(expected)
        assert "fields cover 60%" in caplog.text
    for estimate, rows in (gas_fields, slice(4)), (edge_forces, 16):
        with pytest.raises(InputError, match="no whole group"):
            estimate(data.isel(replica=rows))


def test_a_store_whose_fields_lag_its_totals_still_gives_them_but_no_half_of_it_does(job, caplog):
    killed = job(replicas=32).assign(job(replicas=32, duration=5)[SUMS])
    xr.testing.assert_equal(gas_fields(killed), gas_fields(job(replicas=32, duration=5)))
    assert "fields cover 50%" in caplog.text
    with pytest.raises(InputError, match="no whole group"):
        gas_fields(killed.isel(replica=slice(16)))


def test_replicas_stopped_before_their_first_sample_add_no_fields_to_a_merge(job, merge):
    stopped = job(replicas=7).copy(deep=True)
    stopped["measured_time"][:], stopped["field_sample_sum"][:] = 0, 0
    assert_sums_are(merge(stopped, job()), job())


def test_a_merge_by_an_earlier_release_serves_only_whole_and_counted_once(job, merge):
    earlier = merge(job(), job(seed=1)).drop_vars([*MEMBER_ARRAYS, "sleep"])
    assert edge_forces(earlier).hit_rate.sum() == pytest.approx(hit_rate_of(earlier))
    again = merge(job(replicas=7), earlier)
    assert_sums_are(merge(again, job()), earlier)
    for spoilt in (earlier.isel(replica=slice(20)), earlier.assign(2 * earlier[SUMS])):
        with pytest.raises(InputError, match="no whole group"):
            edge_forces(spoilt)

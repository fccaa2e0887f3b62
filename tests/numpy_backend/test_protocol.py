import numpy as np
import pytest

import gpusim
from gpusim.errors import GpusimError
from gpusim.model import Point, Setup
from tests.ideal.runs import DRIVES, assert_splitting_changes_nothing, measure
from tests.support.segments import advance

SMALL_BOX = {"disks": 25, "box": 16.0}


@pytest.mark.parametrize("burn_in_steps", [0, 3])
@pytest.mark.parametrize("model", ["disks", "ideal"])
@pytest.mark.parametrize("case", ["depot, active", "active-brownian"])
def test_batching_and_splitting_change_no_bit(numpy, case, model, burn_in_steps):
    point = Point(model=model, **SMALL_BOX, **DRIVES[case])
    setup = Setup(point, 0, 0.3 if model == "disks" else 4.0, 2, burn_in_steps)
    companion = Setup.create(Point(model="ideal"))
    assert_splitting_changes_nothing(numpy, setup, companion, stops=[1, 3, 4, 10])


def test_totals_are_zero_during_burn_in(numpy):
    setup = Setup.create(Point(model="ideal", gamma_hat=0.1))
    (segment,) = advance(numpy, [(numpy.start(setup, 0, 2), setup.burn_in_steps - 1)])
    assert segment.position.shape == (2, 0)
    assert not segment.totals["body_collisions"].any()
    assert np.isnan(segment.totals["virial"]).all()


def test_the_ideal_reservoir_has_no_snapshot(numpy):
    with pytest.raises(GpusimError, match="no disks"):
        numpy.snapshot(numpy.start(Setup.create(Point(model="ideal")), 0, 1))


def test_an_undriven_body_among_disks_shares_their_temperature(numpy):
    point = Point(disks=12, box=14.0, mass=2.0)
    setup = Setup.create(point, sample_interval=1.0, burn_in=0)
    totals = measure(numpy, setup, replicas=1000, samples=6).totals
    for total, expected in ("square_velocity_integral", point.v0**2), ("temperature_sum", point.kT):
        values = totals[total] / 6
        bound = 4 * values.std() / np.sqrt(len(values))
        assert abs(values.mean() - expected) < bound < 0.125 * expected


def test_a_scan_runs_on_numpy_as_it_does_on_cpu(tmp_path):
    scan = gpusim.Scan(model="ideal", mass=5, gamma_hat=[0, 0.1], replicas=4, duration=2000)
    plain, fast = (
        gpusim.run(scan, tmp_path / f"{name}.zarr", backend=name, threads=1, progress=False)
        for name in ("numpy", "cpu")
    )
    assert np.isfinite(plain.position).all()
    np.testing.assert_allclose(plain.position, fast.position, atol=0.01)

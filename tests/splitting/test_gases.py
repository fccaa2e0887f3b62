"""In a gas there is no exact answer, so splitting is held against plain runs and symmetry."""

import numpy as np
import pytest

import gpusim
from tests.splitting.cases import RUN_TIMES, estimate, find
from tests.support.statistics import assert_agrees

pytestmark = pytest.mark.slow

BODY = gpusim.Scan(kind="rh", mass=20, gamma_hat=-0.14)
GASES = {"points": {"radius": 0}, "hard disks": {"disks": 32, "box": 120}}
THRESHOLD = 1.5


def counted_run_times(velocity, interval):
    """Each way, the time spent over the number of runs that ended, with its error."""
    time, ends = np.zeros((2, len(velocity), 2))
    for replica, samples in enumerate(velocity):
        (decisive,) = np.nonzero(np.abs(samples) >= THRESHOLD)
        is_backward = (samples[decisive] < 0).astype(int)
        time[replica] = np.bincount(is_backward[:-1], np.diff(decisive) * interval, 2)
        ends[replica] = np.bincount(is_backward[:-1], np.diff(is_backward) != 0, 2)
    mean = time.sum(axis=0) / ends.sum(axis=0)
    error = (time - mean * ends).std(axis=0, ddof=1) / ends.mean(axis=0) / np.sqrt(len(velocity))
    return dict(zip(RUN_TIMES, zip(mean, error, strict=True), strict=True))


@pytest.mark.parametrize("gas", GASES)
def test_splitting_agrees_with_a_long_plain_run(gas, tmp_path):
    scan = BODY.replace(**GASES[gas], sample_interval=10, variance_reduction=False)
    long = scan.replace(replicas=64, duration=2_000_000, burn_in=30_000)
    data = gpusim.run(long, tmp_path / "plain.zarr", backend="cpu", threads=1, progress=False)
    plain = counted_run_times(data["velocity"].values, 10)
    plain["mean_velocity"] = estimate(gpusim.summarize(data, predictions=False), "mean_velocity")
    found = find(scan.replace(target_error=0.05), THRESHOLD)
    assert found["method"].item() == "splitting"
    for name, expected in plain.items():
        print(f"\n{gas}, {name}: split {estimate(found, name)}, plain {expected}")
        assert_agrees(estimate(found, name), expected, resolving=0.7 * expected[0])


def test_a_rod_runs_as_long_either_way():
    found = find(BODY.replace(radius=0, mass=70, theta="90 deg", target_error=0.08), None)
    assert found["method"].item() == "splitting"
    forward, backward = (estimate(found, name) for name in RUN_TIMES)
    print(f"\nrod: forward {forward}, backward {backward}")
    assert_agrees(forward, backward, resolving=backward[0])

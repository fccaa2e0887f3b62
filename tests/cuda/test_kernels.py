"""The compiled CUDA kernels, under the PTX runner's race and bounds checks or on a real GPU."""

from dataclasses import replace

import numpy as np
import pytest

import gpusim
from gpusim.backends import child_process, diagnosis
from gpusim.backends.diagnosis import diagnose
from gpusim.backends.trials import TRIALS
from gpusim.model import Point, Setup
from tests.ideal.runs import measure
from tests.numpy_backend.test_agreement import DISKS, SMALL_BOX, compare_disks
from tests.support.cuda_emulator import emulated_gpu, has_real_gpu, launch_settings
from tests.support.cuda_faults import call_in_this_process, compute_something_else
from tests.support.on_emulated_gpu import module_command
from tests.support.ptx import ORDERS
from tests.support.statistics import assert_agrees, mean_and_error, reference_rows


def crowd(disks):
    return Point(disks=disks, box=max(3.5 * disks**0.5, 18.0), mass=5.0, width=12.0, gamma_hat=0.1)


# Each with its kernel.
CASES = {
    "1 disk": (crowd(1), "advance_in_windows"),
    "33 disks": (crowd(33), "advance_in_windows"),
    "255 disks": (crowd(255), "advance_in_windows"),
    "1023 disks": (crowd(1023), "advance_in_shared_memory"),
    "1025 disks": (crowd(1025), "advance_in_global_memory"),
    "sleeping particles": (TRIALS["sleeping particles"].point, "advance_sleeping_points"),
    "ideal": (TRIALS["ideal reservoir"].point, "advance_ideal"),
}


def by_cost(case):
    """Each kernel takes half a minute to compile."""
    return pytest.param(case, marks=pytest.mark.slow if case == "1023 disks" else pytest.mark.more)


@pytest.mark.parametrize("case", list(map(by_cost, CASES)))
def test_no_order_of_threads_finds_a_race_or_changes_a_bit(cuda, launches, case):
    point, kernel = CASES[case]
    setup = Setup.create(
        point, sample_interval=4.0 if point.radius and point.disks > 1 else 40.0, burn_in=1.0
    )
    segments = []
    for order in ORDERS:
        with launch_settings(order=order):
            segments.append(measure(cuda, setup, replicas=3, samples=2))
        np.testing.assert_equal(segments[-1].ensemble.state, segments[0].ensemble.state)
    assert segments[0].totals["body_collisions"].sum() > 0
    assert np.isfinite(segments[0].position).all()
    assert has_real_gpu() or launches[-1].kernel == kernel


@pytest.mark.more
@pytest.mark.parametrize("case", DISKS)
def test_short_trajectories_agree_with_numpy(cuda, numpy, case):
    totals = compare_disks(cuda, numpy, Point(**{**SMALL_BOX, **DISKS[case]}), interval=0.4)
    assert totals["body_collisions"].sum() >= 4


@pytest.mark.slow
def test_ten_thousand_disks_follow_the_cpu_from_global_memory(cuda, cpu):
    setup = Setup.create(replace(crowd(10_001), width=100.0), sample_interval=0.6, burn_in=0)
    ours, theirs = (measure(backend, setup, replicas=1, samples=1) for backend in (cuda, cpu))
    for name, least in ("disk_collisions", 1000), ("body_collisions", 3):
        assert ours.totals[name] == theirs.totals[name] >= least
    positions = [cpu.snapshot(segment.ensemble).disk_position for segment in (ours, theirs)]
    np.testing.assert_allclose(*positions, atol=1e-2)


@pytest.mark.more
def test_a_scan_s_points_share_launches_and_match_the_cpu(launches, tmp_path):
    keys = {"disks": [20, 33], "box": 20, "gamma_hat": [-0.5, 0.5], "burn_in": 0.5, "dt": 0.1}
    scan = gpusim.Scan(**keys, replicas=8, duration=1, sample_interval=0.5)
    ours, theirs = (
        gpusim.run(scan, tmp_path / f"{name}.zarr", backend=name, progress=False)
        for name in ("auto", "cpu")
    )
    assert "cuda" in ours.attrs["backend"]
    assert ours.body_collisions.sum() > 10
    np.testing.assert_array_equal(ours.disk_collisions, theirs.disk_collisions)
    np.testing.assert_allclose(ours.position, theirs.position, atol=1e-3)
    assert has_real_gpu() or launches[-1].grid[0] > 8


@pytest.mark.parametrize(
    ("keys", "capability"),
    [
        ({}, (12, 0)),
        pytest.param({}, (7, 5), marks=pytest.mark.more),
        ({"radius": 0}, (12, 0)),
        ({"model": "ideal"}, (12, 0)),
    ],
    ids=str,
)
def test_the_default_scan_follows_the_cpu_as_compiled_for_each_gpu(
    launches, tmp_path, keys, capability
):
    scan = gpusim.Scan(**keys, replicas=32, burn_in=0, duration=40, sample_interval=20)
    with emulated_gpu(capability=capability):
        ours = gpusim.run(scan, tmp_path / "cuda.zarr", backend="cuda", progress=False)
    theirs = gpusim.run(scan, tmp_path / "cpu.zarr", backend="cpu", progress=False)
    assert ours.body_collisions.sum() > 10
    np.testing.assert_array_equal(ours.body_collisions, theirs.body_collisions)
    np.testing.assert_allclose(ours.position, theirs.position, atol=1e-3)
    assert has_real_gpu() or ".target sm_{}{}".format(*capability) in launches[-1].ptx


@pytest.mark.more
def test_the_steady_state_matches_the_reference(cuda):
    """The reference is a float64 C program that shares no code with gpusim."""
    row = next(row for row in reference_rows("disk_reservoir.csv") if row["kind"] == "depot")
    point = Point(disks=32, box=40.0, mass=5.0, kind="depot", gamma_hat=row["gamma_hat"])
    with launch_settings(checks=False):
        segment = measure(cuda, Setup.create(point, burn_in=200.0), replicas=32, samples=1)
    for name, total, share in (
        ("mean_velocity", segment.position[:, -1], 1.0),
        ("mean_square_velocity", segment.totals["square_velocity_integral"], 0.5),
        ("disk_collision_rate", segment.totals["disk_collisions"] / 16, 0.1),
    ):
        expected = row[name], row[f"{name}_error"]
        assert_agrees(mean_and_error(total / 500), expected, resolving=share * row[name])


@pytest.mark.slow
def test_doctor_finds_that_every_kernel_follows_the_cpu(launches, monkeypatch):
    monkeypatch.setattr(child_process, "COMMAND", module_command(child_process.__name__))
    findings = list(diagnose())
    assert len(findings) == 4 + len(TRIALS)
    assert [finding for finding in findings if not finding.passed] == []


def test_doctor_notices_a_gpu_that_computes_something_else(launches, monkeypatch):
    compute_something_else(monkeypatch)
    call_in_this_process(monkeypatch, diagnosis)
    monkeypatch.setattr(diagnosis, "TRIALS", {"ideal": TRIALS["ideal reservoir"]})
    monkeypatch.setattr(diagnosis, "HOST_TRIALS", {"cpu": {}, "numpy": {}})
    assert [finding.passed for finding in diagnose()] == [True, True, True, True, False]

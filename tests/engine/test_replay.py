"""A replica depends on its point, seed and number, and on nothing else."""

from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

from gpusim.backends import construct
from gpusim.kernels.cpu import hard_disks
from gpusim.model import Point, Setup
from tests.ideal.runs import assert_splitting_changes_nothing, measure
from tests.support.segments import advance

POINTS = {
    "disks": Point(disks=45, box=25.0, kind="depot", gamma_hat=-0.5),
    "dilute disks": Point(box=200.0, width=30.0),
    "turning drive": Point(disks=70, box=30.0, kind="active-brownian", v_self=3.0),
    "sleeping particles": Point(radius=0.0, width=12.0, mass=2.0, gamma_hat=0.1),
    "ideal": Point(model="ideal", width=40.0, gamma_hat=0.1),
}


@pytest.mark.parametrize("burn_in_steps", [0, 20])
@pytest.mark.parametrize("case", POINTS)
def test_batching_splitting_and_other_points_change_no_bit(compiled, case, burn_in_steps):
    setup = Setup(POINTS[case], 0, 5.0, 25, burn_in_steps)
    point = POINTS[case]
    companion = Point(model=point.model, disks=point.disks + 9, radius=point.radius, theta=1.0)
    stops = [1, 20, 45, 77, 150]
    assert_splitting_changes_nothing(compiled, setup, Setup.create(companion), stops)


@pytest.mark.parametrize("case", POINTS)
def test_the_number_of_threads_changes_no_bit(case):
    segments = []
    for threads in (1, 3):
        with closing(construct("cpu", threads)) as backend:
            segments.append(measure(backend, Setup(POINTS[case], 0, 5.0, 25, 0), 500, 2))
    np.testing.assert_equal(segments[0].ensemble.state, segments[1].ensemble.state)
    np.testing.assert_array_equal(segments[0].position, segments[1].position)


def test_a_step_count_beyond_32_bits_draws_new_noise(cpu):
    start = cpu.start(Setup(POINTS["disks"], 0, 0.2, 1, 2**40), 0, 1)
    early, late = advance(cpu, [(start, 1), (replace(start, step=2**32), 2**32 + 1)])
    velocities = [cpu.snapshot(segment.ensemble).disk_velocity for segment in (early, late)]
    assert (velocities[0] != velocities[1]).all()


@pytest.mark.parametrize("point", [Point(), Point(disks=60, box=40.0, width=10.0, mass=1.0)])
def test_how_far_the_cpu_looks_ahead_changes_no_bit(cpu, monkeypatch, point):
    """Any pair that a long forecast missed would be found by the search in every step."""
    states = []
    for size in (1, 7), (3, 0), (7, 4), (40, 12):
        monkeypatch.setattr(hard_disks, "forecast_size", lambda _, size=size: size)
        segment = measure(cpu, Setup.create(point, burn_in=0), replicas=6, samples=2)
        states.append(segment.ensemble.state)
        np.testing.assert_equal(states[-1], states[0])
    assert segment.totals["disk_collisions"].sum() > 5000

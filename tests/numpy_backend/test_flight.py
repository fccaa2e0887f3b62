import math
import tracemalloc

import numpy as np
import pytest

from gpusim.backends.base import Status
from gpusim.backends.numpy import _disks
from gpusim.model import Point, Setup
from tests.engine.states import (
    closest_pair,
    energy_and_momentum,
    heights_above_body,
    unthermostatted,
)
from tests.ideal.runs import IRREGULAR
from tests.support.segments import advance

BODIES = {"triangle": {}, "rod": {"theta": math.pi / 2}, "irregular": {"vertices": IRREGULAR}}


def arranged(numpy, setup, positions, velocities):
    """Replicas with the given disks around a body at rest."""
    ensemble = numpy.start(setup, 0, len(positions))
    ensemble.state["disk_position"][:] = positions
    ensemble.state["disk_velocity"][:] = velocities
    ensemble.state["velocity"][:] = 0
    return ensemble


@pytest.mark.parametrize("body", BODIES)
def test_collisions_conserve_energy_and_x_momentum_and_leave_no_overlap(numpy, body):
    setup = unthermostatted(disks=40, box=11.0, mass=3.0, disk_mass=0.7, **BODIES[body])
    point, start = setup.point, numpy.start(setup, 0, 16)
    (segment,) = advance(numpy, [(start, setup.step_of_sample(3))])
    assert segment.totals["disk_collisions"].sum() > 3000
    assert segment.totals["body_collisions"].sum() > 100

    end = numpy.snapshot(segment.ensemble)
    before, after = (energy_and_momentum(point, each) for each in (numpy.snapshot(start), end))
    np.testing.assert_allclose(after[0], before[0], rtol=1e-14)
    np.testing.assert_allclose(after[1], before[1], rtol=0, atol=1e-12)

    assert closest_pair(point, end) > 2 * point.radius - 1e-12
    assert heights_above_body(point, end).min() > 0


@pytest.mark.parametrize("mass", [0.01, 1.0, 100.0])
def test_nothing_crosses_the_rod_even_when_it_is_squeezed_or_hit_as_a_step_ends(numpy, mass):
    setup = unthermostatted(0.25, disks=2, box=100.0, radius=0.0, mass=mass, theta=math.pi / 2)
    gaps = np.concatenate([0.25 + np.arange(-4, 5) * 2.0**-54, np.geomspace(1e-15, 0.7, 40)])
    positions = gaps[:, None, None] * [[-1, 0], [1, 0]] + [0, 0.3]
    start = arranged(numpy, setup, positions, [[1, 0.01], [-1, 0.02]])
    (segment,) = advance(numpy, [(start, 8)])
    assert not segment.totals["status"].any()
    assert segment.totals["body_collisions"].min() >= 2
    end = numpy.snapshot(segment.ensemble)
    assert (end.disk_position[:, 0, 0] < end.body.centre[:, 0]).all()
    assert (end.disk_position[:, 1, 0] > end.body.centre[:, 0]).all()


@pytest.mark.parametrize("body", ["triangle", "irregular"])
def test_a_disk_aimed_at_a_corner_bounces(numpy, body):
    setup = unthermostatted(1.0, disks=1, box=100.0, **BODIES[body])
    corners = setup.point.polygon.corners
    inward = corners.mean(axis=0) - corners
    start = arranged(numpy, setup, (corners - inward / 2)[:, None], inward[:, None])
    (segment,) = advance(numpy, [(start, 1)])
    assert (segment.totals["body_collisions"] == 1).all()


def test_touching_disks_collide_at_once_if_they_approach_and_otherwise_never(numpy):
    setup = unthermostatted(1.0, disks=2, box=100.0)
    positions = [[[10, 20], [11 - 1e-14, 20]]] * 3
    velocities = [[[1, 0], [0, 0]], [[0, 0], [1, 0]], [[1e-17, 1], [0, -1]]]
    (segment,) = advance(numpy, [(arranged(numpy, setup, positions, velocities), 1)])
    assert segment.totals["disk_collisions"].tolist() == [1, 0, 0]
    end = numpy.snapshot(segment.ensemble).disk_position
    np.testing.assert_allclose(end[0], [[10, 20], [12, 20]], rtol=1e-14)


def test_a_chain_across_the_periodic_seam_is_taken_within_one_step(numpy):
    setup = unthermostatted(1.0, disks=4, box=100.0)
    positions = [[[48.4, 20], [49.5, 20], [-49.4, 20], [-48.3, 20]]]
    start = arranged(numpy, setup, positions, [[1, 0], [0, 0], [0, 0], [0, 0]])
    end = numpy.snapshot(advance(numpy, [(start, 1)])[0].ensemble)
    np.testing.assert_allclose(end.disk_position[0, :, 0], [48.5, 49.6, -49.3, -47.6])
    np.testing.assert_allclose(end.disk_velocity[0, :, 0], [0, 0, 0, 1], atol=1e-14)


def test_a_step_with_too_many_collisions_halts_only_its_own_replica(numpy, monkeypatch):
    monkeypatch.setattr(_disks, "MOST_COLLISIONS", 2)
    setup = unthermostatted(1.0, disks=2, box=100.0, radius=0.0, mass=1e-3, theta=math.pi / 2)
    positions = [[[-0.1, 0], [0.2, 0]], [[-5, 0], [5, 0]]]
    (segment,) = advance(numpy, [(arranged(numpy, setup, positions, [[1, 0], [-1, 0]]), 1)])
    assert segment.totals["status"].tolist() == [Status.JAMMED, Status.OK]
    assert np.isnan(segment.position[:, 1]).tolist() == [True, False]


def test_memory_does_not_grow_with_the_number_of_pairs(numpy):
    start = numpy.start(Setup.create(Point(disks=3000, box=1200.0)), 0, 1)
    advance(numpy, [(start, 1)])  # loads the control's table, which is of one size for any gas
    tracemalloc.start()
    advance(numpy, [(start, 1)])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 3000**2  # a byte for each pair

"""The compiled flight, against conservation laws and the numpy backend's all-pairs search."""

import math
from unittest.mock import Mock

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from gpusim.backends.base import Status
from gpusim.backends.schemes.parameters import USUAL_SPEED
from gpusim.kernels.cpu import neighbours
from gpusim.model import Point, Setup, scales
from tests.engine import states
from tests.engine.states import arranged, unthermostatted
from tests.ideal.runs import IRREGULAR
from tests.support.segments import advance

BODIES = {
    "triangle": {},
    "rod": {"theta": math.pi / 2},
    "slanted rod": {"vertices": ((-1.0, -2.0), (1.0, 2.0))},
    "needle": {"theta": 0.1, "width": 1.0},
    "irregular": {"vertices": IRREGULAR},
}


def examples(count):
    checks = list(HealthCheck)
    return settings(
        max_examples=count, deadline=None, derandomize=True, suppress_health_check=checks
    )


@pytest.mark.parametrize("body", BODIES)
def test_collisions_conserve_energy_and_x_momentum_and_leave_no_overlap(compiled, body):
    setup = unthermostatted(disks=45, box=12.0, mass=3.0, disk_mass=0.7, **BODIES[body])
    point, start = setup.point, compiled.start(setup, 0, 2)
    (segment,) = advance(compiled, [(start, setup.step_of_sample(25))])
    assert segment.totals["disk_collisions"].min() > 2000
    assert segment.totals["body_collisions"].sum() > 100

    end = compiled.snapshot(segment.ensemble)
    energy, momentum = states.energy_and_momentum(point, compiled.snapshot(start))
    # float32 rounding of 6e-8 in each of some thousands of collisions, adding up as a random walk.
    np.testing.assert_allclose(states.energy_and_momentum(point, end)[0], energy, rtol=2e-6)
    np.testing.assert_allclose(states.energy_and_momentum(point, end)[1], momentum, atol=5e-5)
    assert states.closest_pair(point, end) > 2 * point.radius - 1e-5
    assert states.heights_above_body(point, end).min() > 0


@examples(40)
@given(
    disks=st.integers(2, 300),
    packing=st.floats(0.01, 0.6),
    body=st.sampled_from(list(BODIES)),
    mass=st.floats(0.2, 50),
    haste=st.sampled_from([1.0, 1.0, 4.0]),
    seed=st.integers(0, 1000),
)
@pytest.mark.more
def test_a_step_takes_the_same_collisions_as_an_all_pairs_search(
    compiled, numpy, disks, packing, body, mass, haste, seed
):
    """With `haste`, a few disks are so fast that they outrun the adjacent cells."""
    box = max(math.sqrt(disks * math.pi / 4 / packing + 20), 9.0)
    point = Point(disks=disks, box=box, mass=mass, gamma_th=0.0, **BODIES[body])
    dt = min(scales.accurate_step(point), scales.largest_safe_step(point) / haste, 0.5)
    setup = Setup.create(point, seed=seed, sample_interval=dt, dt=dt, burn_in=0)
    start = compiled.start(setup, 0, 3)
    start.state["disks"].view(np.float32)[:, ::10, 2:] *= haste

    (fast,) = advance(compiled, [(start, 1)])
    (plain,) = advance(numpy, [(states.copied_to_numpy(numpy, compiled, start), 1)])
    for name in ("disk_collisions", "body_collisions", "status"):
        np.testing.assert_array_equal(fast.totals[name], plain.totals[name], name)
    ours, theirs = compiled.snapshot(fast.ensemble), numpy.snapshot(plain.ensemble)
    assert np.abs(states.nearest_image(ours.disk_position - theirs.disk_position, box)).max() < 1e-2


@pytest.mark.parametrize(("disks", "box"), [(200, 300.0), (200, 60.0), (300, 20.3), (1500, 150.0)])
def test_no_overlap_is_ever_left_at_the_end_of_a_step(cpu, disks, box):
    setup = Setup.create(Point(disks=disks, box=box, mass=5.0), burn_in=0)
    ensemble = cpu.start(setup, 0, 1 + 400_000 // disks**2)
    for step in range(1, 41):
        (segment,) = advance(cpu, [(ensemble, step)])
        ensemble = segment.ensemble
        assert states.closest_pair(setup.point, cpu.snapshot(ensemble)) > 1 - 1e-5
        assert states.heights_above_body(setup.point, cpu.snapshot(ensemble)).min() > 0
    assert segment.totals["disk_collisions"].sum() > 100


@examples(15)
@given(
    start=st.tuples(st.sampled_from([-50.0, 0.0, 50.0]), st.sampled_from([-50.0, 20.0, 50.0])),
    heading=st.floats(0, 2 * math.pi),
    length=st.integers(2, 9),
)
def test_a_chain_across_the_periodic_seam_is_taken_within_one_step(
    compiled, start, heading, length
):
    setup = unthermostatted(1.0, disks=length, box=100.0, kT=0.25)
    direction = np.array([math.cos(heading), math.sin(heading)])
    positions = start + 1.1 * (np.arange(length)[:, None] - length / 2) * direction
    velocities = np.zeros((length, 2))
    velocities[0] = direction
    (segment,) = advance(compiled, [(arranged(compiled, setup, [positions], [velocities]), 1)])
    assert segment.totals["disk_collisions"] == length - 1
    end = compiled.snapshot(segment.ensemble)
    np.testing.assert_allclose(end.disk_velocity[0], velocities[::-1], atol=1e-4)


@pytest.mark.parametrize("body", ["triangle", "needle", "irregular"])
def test_a_disk_aimed_at_a_corner_or_just_beside_it_stays_outside(compiled, body):
    setup = unthermostatted(1.0, disks=1, box=100.0, **BODIES[body])
    corners = setup.point.polygon.corners
    misses = np.concatenate([[0], np.geomspace(1e-8, 1e-3, 11), -np.geomspace(1e-8, 1e-3, 11)])
    inward = np.repeat(corners.mean(axis=0) - corners, len(misses), axis=0)
    targets = (corners[:, None] + misses[:, None] * [0.6, 0.8]).reshape(-1, 2)
    start = arranged(compiled, setup, (targets - inward / 2)[:, None], inward[:, None])
    (segment,) = advance(compiled, [(start, 1)])
    assert (segment.totals["body_collisions"] >= 1).all() and not segment.totals["status"].any()
    assert states.heights_above_body(setup.point, compiled.snapshot(segment.ensemble)).min() > 0


@pytest.mark.parametrize("mass", [0.01, 1.0, 100.0])
def test_nothing_crosses_the_rod_even_when_it_is_squeezed_or_hit_as_a_step_ends(compiled, mass):
    setup = unthermostatted(0.25, disks=2, box=100.0, radius=0.0, mass=mass, theta=math.pi / 2)
    gaps = np.concatenate([0.25 + np.linspace(-1e-5, 5e-5, 61), np.geomspace(1e-3, 0.7, 20)])
    positions = gaps[:, None, None] * [[-1, 0], [1, 0]] + [0, 0.3]
    (segment,) = advance(compiled, [(arranged(compiled, setup, positions, [[1, 0], [-1, 0]]), 8)])
    assert not segment.totals["status"].any() and segment.totals["body_collisions"].min() >= 2
    end = compiled.snapshot(segment.ensemble)
    assert (end.disk_position[:, 0, 0] < end.body.centre[:, 0]).all()
    assert (end.disk_position[:, 1, 0] > end.body.centre[:, 0]).all()


def test_a_rod_that_is_hit_ten_thousand_times_is_never_crossed(cpu):
    """Points that move along x alone keep their order around the rod through every hit."""
    setup = unthermostatted(disks=8, box=12.0, radius=0.0, mass=1.7, theta=math.pi / 2)
    generator = np.random.default_rng(0)
    positions = generator.uniform([0.1, -1.9], [11.9, 1.9], (640, 8, 2))
    ensemble = arranged(cpu, setup, positions, generator.normal(size=(640, 8, 2)) * [2, 0])
    ahead = positions[..., 0]
    for step in range(1, 250):
        (segment,) = advance(cpu, [(ensemble, step)])
        ensemble, now = segment.ensemble, cpu.snapshot(segment.ensemble)
        before, ahead = ahead, (now.disk_position[..., 0] - now.body.centre[:, :1]) % 12
        assert np.abs(ahead - before).max() < 6
    assert segment.totals["body_collisions"].sum() > 10_000


def test_overlapping_disks_collide_at_once_if_they_approach_and_otherwise_never(compiled):
    setup = unthermostatted(1.0, disks=2, box=100.0)
    positions = [[[10, 20], [11 - 1e-6, 20]]] * 2
    start = arranged(compiled, setup, positions, [[[1, 0], [0, 0]], [[0, 0], [1, 0]]])
    assert advance(compiled, [(start, 1)])[0].totals["disk_collisions"].tolist() == [1, 0]


def test_a_disk_too_fast_for_the_box_halts_its_own_replica_and_no_other(compiled):
    setup = unthermostatted(1.0, disks=1, box=100.0)
    start = arranged(compiled, setup, [[[10, 20]]] * 2, [[[30, 0]], [[20, 0]]])
    (segment,) = advance(compiled, [(start, 3)])
    assert segment.totals["status"].tolist() == [Status.TOO_FAST, Status.OK]
    assert np.isnan(segment.position[:, 1:]).tolist() == [[True] * 3, [False] * 3]


def test_a_cluster_that_overflows_the_list_of_pairs_loses_no_collision(cpu, numpy, monkeypatch):
    monkeypatch.setattr(neighbours, "new_list", spy := Mock(wraps=neighbours.new_list))
    setup = Setup(Point(disks=100, box=100.0, radius=0.01, gamma_th=0.0), 0, 1.0, 10, 0)
    generator = np.random.default_rng(0)
    sites = np.stack(np.meshgrid(np.arange(10), np.arange(10)), axis=-1).reshape(1, 100, 2)
    start = arranged(cpu, setup, 20 + 0.22 * sites, generator.normal(size=(1, 100, 2)))
    (fast,) = advance(cpu, [(start, 10)])
    (plain,) = advance(numpy, [(states.copied_to_numpy(numpy, cpu, start), 10)])
    assert fast.totals["disk_collisions"] == plain.totals["disk_collisions"] > 20
    assert spy.call_count > 1


def test_a_disk_that_a_collision_makes_fast_reaches_a_pair_that_seemed_alone(compiled, numpy):
    """The first two meet late, out of reach of any disk as fast as the fastest at the start."""
    setup = unthermostatted(1.0, disks=4, box=100.0, kT=0.25)
    usual, slant = USUAL_SPEED * setup.point.disk_speed, 1.001 / math.sqrt(2)
    far = -1 - 2.15 * usual
    positions = np.add([[0, 0], [0, 1.05], [far, -0.2], [far - slant, slant - 0.2]], 25)
    velocities = usual * np.array([[-0.6, 0], [-0.6, -0.0234], [0.99, 0.99], [0.99, -0.99]])
    start = arranged(compiled, setup, [positions], [velocities])
    (fast,) = advance(compiled, [(start, 1)])
    (plain,) = advance(numpy, [(states.copied_to_numpy(numpy, compiled, start), 1)])
    expected = numpy.snapshot(plain.ensemble).disk_velocity
    assert expected[0, 0, 0] > 0
    np.testing.assert_allclose(compiled.snapshot(fast.ensemble).disk_velocity, expected, atol=1e-3)


def test_a_ring_of_touching_disks_halts_as_jammed(cpu):
    (segment,) = advance(cpu, [(states.jammed_ring(cpu), 1)])
    assert segment.totals["status"].tolist() == [Status.JAMMED]

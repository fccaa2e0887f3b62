"""An undriven system. The pressures are Kolafa and Rottner's (Mol. Phys. 104, 3435)."""

import math

import numpy as np
import pytest

import gpusim
from gpusim.model import Point, Setup
from tests.engine import states
from tests.ideal.runs import measure
from tests.support.affordable import afforded_replicas
from tests.support.segments import advance
from tests.support.statistics import assert_agrees, mean_and_error

SPECK = {"width": 0.01}  # a body that takes up no room


def compressibility(point, totals, duration):
    return 1 + totals["virial"] / (2 * point.disks * point.kT * duration)


@pytest.mark.slow
def test_an_undriven_body_has_the_gas_s_temperature_and_does_not_drift(tested):
    point = Point(disks=32, box=40.0, mass=5.0)
    setup = Setup.create(point, sample_interval=500.0)
    segment = measure(tested, setup, afforded_replicas(tested, 128), samples=16)
    duration, totals = 8000, segment.totals
    # The simple drive gives this body a drift of 0.1 at gamma_hat = -0.2.
    assert_agrees(mean_and_error(segment.position[:, -1] / duration), (0, 0), resolving=0.04)
    square = totals["square_velocity_integral"] / duration
    assert_agrees(mean_and_error(square), (point.kT / point.mass, 0), resolving=0.04)
    assert_agrees(mean_and_error(totals["temperature_sum"] / 16), (point.kT, 0), resolving=0.15)
    assert not totals["drive_work"].any()


@pytest.mark.parametrize("steps", [0, 50])
def test_the_reservoir_is_maxwellian_and_uniform(tested, steps):
    setup = Setup.create(Point(kT=3.0, disk_mass=2.0))
    ensemble = tested.start(setup, 0, 2000)
    now = tested.snapshot(advance(tested, [(ensemble, steps)])[0].ensemble if steps else ensemble)
    scaled = now.disk_velocity / setup.point.disk_speed
    for order, moment, resolving in (1, 0, 0.01), (2, 1, 0.015), (4, 3, 0.1), (6, 15, 1):
        found = mean_and_error((scaled**order).mean(axis=(1, 2)))
        assert_agrees(found, (moment, 0), resolving=resolving)
    assert_agrees(mean_and_error(scaled.prod(axis=2)), (0, 0), resolving=0.015)
    assert_agrees(mean_and_error(now.body.velocity[:, 0] ** 2), (3 / 20, 0), resolving=0.04)
    assert_agrees(mean_and_error(now.disk_position**2), (300**2 / 12, 0), resolving=75)


@pytest.mark.parametrize(("density", "published"), [(0.4, 2.1514393), (0.5, 2.7601235)])
def test_pressure_and_collision_rate_are_the_published_ones(tested, density, published):
    point = Point(disks=600, box=math.sqrt(600 / density), **SPECK)
    totals = measure(tested, Setup.create(point, sample_interval=10.0, burn_in=0), 32, 2).totals
    finite_size = published / point.disks
    found = mean_and_error(compressibility(point, totals, 20))
    assert_agrees(found, (published, 0), allowance=finite_size, resolving=0.025 * published)
    contact = (published - 1) / (2 * math.pi * density / 4)
    rate = 2 * density * contact * math.sqrt(math.pi * point.kT)
    found = mean_and_error(2 * totals["disk_collisions"] / (point.disks * 20))
    assert_agrees(found, (rate, 0), allowance=rate / point.disks, resolving=0.03 * rate)


@pytest.mark.more
def test_72_disks_at_the_densest_packing_have_the_published_pressure(tested):
    """Li et al. (2022, doi 10.1063/5.0126437) give Z = 8.33860(9) for this very box."""
    scan = gpusim.Scan(disks=72, box=9.327270, **SPECK, sample_interval=20, burn_in=10)
    setup = scan.setup_for()
    assert 0.65 < setup.point.packing_fraction < 0.650001
    found = mean_and_error(compressibility(setup.point, measure(tested, setup, 120, 1).totals, 20))
    assert_agrees(found, (8.33860, 0.00009), resolving=0.02 * 8.3386)


def test_the_paper_s_disks_collide_at_the_published_rate(tested):
    replicas = afforded_replicas(tested, 64)
    totals = measure(tested, Setup.create(Point(), burn_in=0), replicas, samples=10).totals
    found = mean_and_error(2 * totals["disk_collisions"] / (200 * 5000))
    assert_agrees(found, (0.01572, 0.000005), resolving=0.0003)


@pytest.mark.parametrize("packing", [0.002, 0.2, 0.4, 0.6])
def test_replicas_start_in_equilibrium_with_no_overlap(cpu, packing):
    """A lattice would show at once: none of its disks is near enough another to collide."""
    point = Point(disks=100, box=math.sqrt(100 * math.pi / 4 / packing + 4))
    free_time = 1 / (4 * point.density * point.radius * math.sqrt(math.pi * point.kT))
    interval = free_time * (1 - packing) ** 2 / 2
    setup = Setup.create(point, sample_interval=interval, dt=min(interval, 1.0), burn_in=0)
    start = cpu.start(setup, 0, 300)
    assert states.closest_pair(point, cpu.snapshot(start)) > 1 - 1e-6
    assert states.heights_above_body(point, cpu.snapshot(start)).min() > 0

    counts, ensemble = [], start
    for sample in (1, 10, 20):
        (segment,) = advance(cpu, [(ensemble, setup.step_of_sample(sample))])
        ensemble = segment.ensemble
        counts.append(segment.totals["disk_collisions"])
    later = mean_and_error((counts[2] - counts[1]) / 10)
    assert_agrees(mean_and_error(counts[0]), later, resolving=0.15 * later[0])


def test_an_unwrapped_position_loses_nothing_after_a_billion_steps_of_travel(tested):
    setup = states.unthermostatted(0.25, disks=1, box=300.0)
    near = states.arranged(tested, setup, [[[0, 100]]], [[[0, 0]]], body_velocity=3.0)
    far = states.arranged(tested, setup, [[[0, 100]]], [[[0, 0]]], body_velocity=3.0)
    far.state["position"] += 2_500_000 * 2**32
    first, second = advance(tested, [(near, 100), (far, 100)])
    np.testing.assert_array_equal(first.position, second.position)
    assert first.position[0, -1] == pytest.approx(75, rel=1e-7)

"""Sleeping particles are shown on paths that a run without sleep could have taken."""

import math

import numpy as np
import pytest

import gpusim
from gpusim.backends.schemes.free_particle import Bridge
from gpusim.backends.schemes.sleeping_points import last_seen
from gpusim.model import Point
from gpusim.replay import StoredReplica, wrap
from gpusim.replay._frames import ReplicaStepper

STRAIGHT = 1e-6  # well above the grid of positions, which is 2e-8
GAS = {"radius": 0, "disks": 2500, "box": 100, "gamma_th": 0.02, "dt": 0.2, "replicas": 2}


@pytest.fixture(scope="module", params=[20, pytest.param(200, marks=pytest.mark.slow)])
def sleepers(simulate, request):
    """Under this weak thermostat, a few hits in a hundred come in the step that ends a sleep."""
    return simulate(**GAS, mass=50, duration=request.param)


@pytest.fixture(scope="module")
def replay(sleepers):
    return gpusim.trajectory(sleepers, 1, sleepers.time_step.item())


def kicks_of(replay, data):
    """Each step's normal variates, as (step, disk, axis), and how far its flight was off line."""
    dt, velocity = data.time_step.item(), replay.disk_velocity.values
    retention = math.exp(-data.gamma_th.item() * dt)
    kicks = (velocity[1:] - retention * velocity[:-1]) / math.sqrt(4 * (1 - retention**2))
    travel = wrap(np.diff(replay.disk_position, axis=0), replay.box)
    return kicks, np.abs(travel - velocity[1:] * dt).max(axis=-1)


def test_the_body_keeps_its_stored_path(sleepers, replay):
    assert replay.asleep.mean() > 0.9
    at_samples = replay.position.sel(time=sleepers.time.values, method="nearest")
    np.testing.assert_array_equal(at_samples, sleepers.position.sel(replica=1))


def test_only_hits_bend_a_flight(sleepers, replay):
    """So no path jumps, where a sleep begins, ends or is cut short."""
    is_bent = kicks_of(replay, sleepers)[1] > STRAIGHT
    hits = sleepers.body_collisions.sel(replica=1).item()
    assert 0.8 * hits <= is_bent.sum() <= hits
    assert not (is_bent & replay.asleep.values[1:]).any()


def test_the_kicks_along_the_paths_are_the_thermostat_s(sleepers, replay):
    kicks, bend = kicks_of(replay, sleepers)
    kicks[bend > STRAIGHT] = np.nan
    bound = 4 / math.sqrt(np.isfinite(kicks).sum())
    assert abs(np.nanmean(kicks**2) - 1) < math.sqrt(2) * bound
    assert np.nanmax(abs(kicks)) < 6.5  # so no hit has been smoothed into a sleep
    for lag in (1, 2, 8):
        assert abs(np.nanmean(kicks[lag:] * kicks[:-lag])) < bound


@pytest.mark.slow
def test_a_sleep_that_is_cut_short_ends_in_the_state_that_the_run_drew(simulate, cpu):
    """A light body often leaves its expected range."""
    stored = StoredReplica(simulate(**GAS, mass=5, duration=400), 1)
    setup, stepper, cuts = stored.setup, ReplicaStepper(cpu), 0
    moment = stepper.advance(stepper.begin(setup, 1), setup.burn_in_steps + 5)
    for frame_step in range(5, 2000):
        step, before = moment.step, last_seen(moment.ensemble)
        moment = stepper.advance(moment, step + 1)
        after = last_seen(moment.ensemble)
        is_cut = (before.level > 0) & (after.step == step) & (step % 2**before.level != 0)
        if is_cut.any():
            # The first frame is early in the sleep, and must foresee its end from afar.
            gap = min(step - int(before.step[is_cut].min()) - 1, frame_step) or 1
            _, frame = stored.frames(range(frame_step - gap, frame_step + 1, gap), "cpu")
            woken = after.snapshot.disk_position[0, is_cut]
            np.testing.assert_allclose(frame.disk_position[is_cut], woken, atol=1e-9)
            cuts += 1
    assert cuts


@pytest.mark.parametrize("gamma_th", [0, 0.05, 3])
def test_a_bridge_has_the_law_of_the_steps_that_it_stands_for(gamma_th):
    gas, dt, count = Point(gamma_th=gamma_th, box=60), 0.2, 40_000
    random, retention = np.random.default_rng(0), math.exp(-gamma_th * dt)
    path = [np.tile([29.0, 0.3], (count, 1))]
    for _ in range(11):
        travel = retention * path[-1][:, 1]
        travel += 2 * dt * math.sqrt(1 - retention**2) * random.standard_normal(count)
        path.append(np.column_stack([path[-1][:, 0] + travel, travel]))
    end = np.column_stack([wrap(path[11][:, 0], gas.box), path[11][:, 1]])
    drawn = Bridge(gas, dt, random).draw(path[0], end, 4, 7)
    found, expected = (np.hstack([middle, path[11]]) for middle in (drawn, path[4]))
    spread, bound = expected.std(axis=0) + 1e-7, 4 * math.sqrt(2 / count)
    assert (abs(found.mean(axis=0) - expected.mean(axis=0)) < bound * spread).all()
    mismatch = abs(np.cov(found.T) - np.cov(expected.T))
    assert (mismatch < math.sqrt(2) * bound * np.outer(spread, spread)).all()

import math
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from matplotlib.path import Path as Outline

import gpusim
from gpusim.model import Setup

FIXTURES = Path(__file__).parents[1] / "fixtures"
WEDGE = [[-3, 0], [1, -3], [-1.5, 0], [1, 3]]
POINTS = {"radius": 0, "disks": 600, "box": 80}
OTHER_MODELS = {
    "rotor": {"motion": "turn", "load": 0.5},
    "free": {"motion": "free", "vertices": WEDGE},
    "two reservoirs": {"motion": "turn", "kT_2": 1, "disks_2": 9},
    "two sleeping reservoirs": POINTS | {"kT_2": 1, "disks_2": 500, "gamma_th_2": 3},
    "swimmers": {"motion": "turn", "swim_speed": 2, "turn_rate": 0.3},
    "formula": {"formula": "-v + sin(t) - x"},
    "control variate": {"variance_reduction": True, "mass": 20},
}
IN_CI = ("free", "two reservoirs", "control variate")


def assert_retraces(data, replica, **options):
    """With a frame at every step, so that the replay is cut up quite unlike the run."""
    stored = data.sel(replica=replica)
    replay = gpusim.trajectory(data, replica, data.time_step.item(), **options)
    at_samples = replay.sel(time=stored.time.values, method="nearest")
    for name in ("position", "velocity"):
        np.testing.assert_array_equal(at_samples[name], stored[name])
    assert math.isnan(replay.parted_at)
    return replay


def test_a_replay_retraces_the_stored_replica_bit_for_bit(disks):
    replay = assert_retraces(disks.sel(mass=20), 2)
    assert replay.disk_position.dims == replay.disk_velocity.dims == ("time", "disk", "axis")
    # The gas is the run's too: its temperature at the samples adds up to the stored total.
    at_samples = replay.disk_velocity.sel(time=disks.time.values[1:], method="nearest")
    total = (at_samples**2).mean(["disk", "axis"]).sum()
    assert total == pytest.approx(disks.temperature_sum.sel(mass=20, replica=2).item(), rel=1e-5)


@pytest.mark.parametrize(
    "keys",
    [
        pytest.param(keys, id=name, marks=pytest.mark.more if name in IN_CI else pytest.mark.slow)
        for name, keys in OTHER_MODELS.items()
    ],
)
def test_every_model_is_retraced_with_no_disk_inside_its_outline(simulate, keys):
    replay = assert_retraces(simulate(**keys, duration=20), 1)
    assert replay.asleep.any() == ("radius" in keys)
    offset = (replay.disk_position - replay.centre + replay.box / 2) % replay.box - replay.box / 2
    offset = (offset.values @ [1, 1j]) * np.exp(-1j * replay.angle.values)[:, None]
    for number in np.unique(replay.reservoir):
        own = offset[:, replay.reservoir == number].ravel()
        outline = Outline(replay["outline" if number == 1 else "outline_2"].values)
        assert not outline.contains_points(np.column_stack([own.real, own.imag])).any()
        assert np.abs(own).min() < 3


@pytest.mark.parametrize("backend", ["cpu", "numpy"])
def test_a_run_without_burn_in_is_retraced_on_its_own_backend(simulate, backend):
    assert_retraces(simulate(backend, burn_in=0, duration=4, sample_interval=2, replicas=1), 0)


def test_frames_start_where_asked_and_are_whole_steps_apart(disks):
    point = disks.sel(mass=5)
    dt, whole = point.time_step.item(), gpusim.trajectory(point, 1, point.time_step.item(), 20)
    part = gpusim.trajectory(point, 1, 3.2 * dt, 9 * dt, start=10)
    np.testing.assert_allclose(part.time, 10 + 3 * dt * np.arange(4))
    xr.testing.assert_identical(part, whole.sel(time=part.time))


@pytest.mark.parametrize("name", ["position", "velocity"])
def test_a_replay_that_parts_from_the_samples_says_when(disks, caplog, name):
    data = disks.sel(mass=5).compute()
    data[name].loc[{"replica": 0, "time": [30, 40]}] += 0.02
    assert math.isnan(gpusim.trajectory(data, duration=20).parted_at)
    assert "parted" not in caplog.text
    assert gpusim.trajectory(data, interval=7, duration=22).parted_at == 30
    assert caplog.text.count("parted from the stored replica by t = 30") == 1
    assert data.hardware in caplog.text


@pytest.mark.more
def test_a_merged_or_joined_replica_is_found_by_its_id(disks, simulate, tmp_path):
    parts = [disks.sel(mass=5), simulate(gamma_hat=0.1, seed=7)]
    expected = gpusim.trajectory(parts[1], 1).disk_position
    merged = gpusim.merge(parts, tmp_path / "merged.zarr").squeeze()
    joined = xr.concat(
        [part.reset_coords() for part in parts], "replica", data_vars="all", compat="equals"
    )
    for data, replica in ((merged, 4), (joined.isel(replica=[0, 4]), 1)):
        replay = gpusim.trajectory(data, replica)
        assert math.isnan(replay.parted_at)
        assert replay.disk_position.equals(expected)
    with pytest.raises(gpusim.InputError, match="2 replicas with the number 1"):
        gpusim.trajectory(joined, 1)
    with pytest.raises(gpusim.InputError, match="store that its run wrote"):
        gpusim.trajectory(merged.assign_attrs(seeds=[0]), 4)


@pytest.mark.more
@pytest.mark.parametrize("missing", [[], ["replica_id", "point_id"]], ids=["ids", "format 1"])
def test_a_key_that_an_earlier_release_hashed_otherwise_is_read_from_the_checkpoint(
    simulate, monkeypatch, missing
):
    with monkeypatch.context() as patch:
        patch.setattr(Setup, "key", (123, 456))
        data = simulate(duration=10)
    assert_retraces(data.drop_vars(missing), 1)


@pytest.mark.parametrize("version", [1, 2, 3])
@pytest.mark.parametrize("scheme", ["disks", "sleeping-points"])
@pytest.mark.more
def test_an_old_store_is_retraced_or_said_to_have_parted(version, scheme, caplog):
    """Among disks, which of the two depends on whether this processor rounds like the writer's."""
    data = gpusim.open(FIXTURES / f"format-{version}" / scheme).sel(kind="depot")
    replay = gpusim.trajectory(data, 2)
    agrees = np.allclose(replay.velocity, data.velocity.sel(replica=2), atol=4e-4)
    assert agrees == math.isnan(replay.parted_at)
    assert ("run its scan again in a new folder" in caplog.text) == (scheme == "sleeping-points")
    assert np.isfinite(replay.disk_position).all()


def test_a_halted_replica_is_replayed_to_its_last_sample(simulate):
    data = simulate(gamma_hat=-10, burn_in=0, sample_interval=1, replicas=1, dt=0.025)
    assert data.status.item()
    replay = gpusim.trajectory(data)
    np.testing.assert_array_equal(replay.velocity, data.velocity.dropna("time").squeeze())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"replica": 3}, "from 0 to 2"),
        ({"replica": 0.5}, "no replica"),
        ({"interval": 0}, "interval"),
        ({"duration": math.nan}, "duration"),
        ({"duration": 31, "start": 10}, "ends at t = 40"),
        ({"start": -1}, "start"),
        ({"backend": "gpu"}, "no backend"),
    ],
)
def test_bad_options_are_refused(disks, options, message):
    with pytest.raises(gpusim.InputError, match=message):
        gpusim.trajectory(disks.sel(mass=5), **options)


def test_what_cannot_be_replayed_is_refused(disks, monkeypatch):
    monkeypatch.setattr("gpusim.replay._trajectory.MOST_BYTES", 1000)
    unfinished = gpusim.open(FIXTURES / "format-1/unfinished").isel(kind=0)
    for data, replica, message in [
        (disks, 0, "Select one grid point"),
        (disks.sel(mass=5), 0, "write a file"),
        (gpusim.open(FIXTURES / "format-3/ideal").isel(kind=0), 0, "ideal reservoir has no disks"),
        (unfinished, 3, "no samples"),
    ]:
        with pytest.raises(gpusim.InputError, match=message):
            gpusim.trajectory(data, replica)

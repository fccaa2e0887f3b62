import numpy as np
import pytest
import xarray as xr

import gpusim
from gpusim import InputError, Scan
from gpusim.model import scales
from gpusim.store import Writer
from tests.support.stores import assert_same_store, files_of, run, steps_of

BASE = Scan(mass=[5, 20], gamma_hat=0.1, replicas=13, duration=2500)

pytestmark = pytest.mark.usefixtures("stand_in", "small_blocks")


@pytest.mark.parametrize("replicas", [3, 13], ids=["shared blocks", "own blocks"])
@pytest.mark.parametrize(
    "change",
    [
        {},
        {"replicas": 24},
        {"duration": 6000},
        {"mass": [2, 5, 10, 20, 50]},
        {"mass": [20, 5]},
        {"gamma_hat": [0.2, 0.1]},
        {"kind": ["depot", "simple"], "mass": [20, 7, 5], "replicas": 21, "duration": 4500},
    ],
    ids=str,
)
@pytest.mark.more
def test_extending_computes_only_what_is_new_and_equals_an_unbroken_run(
    replicas, change, tmp_path, stand_in
):
    first = BASE.replace(replicas=replicas)
    second = first.replace(**change)
    run(first, tmp_path / "grown")
    run(second, tmp_path / "grown")
    assert stand_in.steps_taken == steps_of(second)
    run(second, tmp_path / "whole")
    assert_same_store(tmp_path / "grown", tmp_path / "whole")


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ({"duration": 500}, {"duration": 5000}),
        ({"mass": [5]}, {"mass": 5}),
        ({"mass": 5}, {"mass": [10, 5]}),
        ({"mass": 5}, {"mass": 5, "density": [0.01, 200 / 300**2], "disks": 200}),
        ({"mass": 5}, {"mass": 5, "dt": [0.1, 0.2]}),
        ({"mass": 5}, {"mass": 5, "kind": ["simple", "depot"], "zeta": [0.5, 1]}),
    ],
    ids=str,
)
@pytest.mark.more
def test_other_ways_of_saying_the_stored_scan_are_recognised(first, second, tmp_path, stand_in):
    run(BASE.replace(**first), tmp_path / "grown")
    second = BASE.replace(**second)
    run(second, tmp_path / "grown")
    assert stand_in.steps_taken == steps_of(second)
    run(second, tmp_path / "whole")
    assert_same_store(tmp_path / "grown", tmp_path / "whole")


def test_an_unfinished_store_can_be_extended(tmp_path, stand_in, clock):
    stand_in.seconds_per_step = 1e-5
    assert (
        gpusim.store.completeness(
            run(BASE, tmp_path / "grown", time_limit=1e-3, checkpoint_interval=0.1)
        )
        < 1
    )
    stand_in.seconds_per_step = 0
    larger = BASE.replace(mass=[10, 20, 5], replicas=14, duration=3000)
    run(larger, tmp_path / "grown")
    assert stand_in.steps_taken == steps_of(larger)
    run(larger, tmp_path / "whole")
    assert_same_store(tmp_path / "grown", tmp_path / "whole")


def test_a_finished_store_is_left_untouched(tmp_path):
    run(BASE, tmp_path)
    before = files_of(tmp_path)
    run(BASE, tmp_path)
    assert files_of(tmp_path) == before


def test_a_dataset_opened_earlier_still_reads_its_own_points(tmp_path):
    lazy = run(BASE.replace(replicas=3), tmp_path)
    expected = gpusim.open(tmp_path).load()
    run(BASE.replace(mass=[20, 10, 5], gamma_hat=[0, 0.1]), tmp_path)
    xr.testing.assert_equal(lazy.position, expected.position)
    xr.testing.assert_equal(lazy.burn_in, expected.burn_in)


@pytest.mark.parametrize(
    ("change", "difference"),
    [
        ({"kT": 3}, "kT is 4 there, and 3 here"),
        ({"seed": 1}, "seed is 0 there, and 1 here"),
        ({"sample_interval": 250}, "sample_interval is 500 there, and 250 here"),
        ({"replicas": 12}, "replicas is 13 there, and 12 here"),
        ({"duration": 2000}, "duration is 2500 there, and 2000 here"),
        ({"mass": [5, 10]}, "mass includes 20 there, but not here"),
        ({"mass": 5}, "mass is .5.0, 20.0. there"),
        ({"gamma_hat": [0.2, 0.3]}, "gamma_hat is 0.1 there"),
        ({"kind": "depot"}, "kind is simple there, and depot here"),
        ({"model": "ideal"}, "model is disks there, and ideal here"),
        ({"dt": 0.1}, "dt is 0.2 there, and 0.1 here"),
        ({"burn_in": 7}, "burn_in is .* there, and 7 here"),
        ({"vertices": [[0, -2], [0, 2], [-3, 1]]}, "vertices is not set there"),
    ],
    ids=str,
)
def test_a_conflict_is_named_and_the_store_untouched(change, difference, tmp_path):
    run(BASE, tmp_path)
    before = files_of(tmp_path)
    with pytest.raises(InputError, match=difference):
        run(BASE.replace(**change), tmp_path)
    assert files_of(tmp_path) == before


def test_a_store_keeps_its_step_when_the_default_changes(tmp_path, monkeypatch):
    larger = BASE.replace(replicas=15, duration=3000)
    run(larger, tmp_path / "whole")
    run(BASE, tmp_path / "grown")
    monkeypatch.setattr(scales, "THERMOSTAT_STEP", 0.1)
    assert larger.setup_at((0,)).dt == 0.1
    data = run(larger, tmp_path / "grown")
    np.testing.assert_array_equal(data.time_step, 0.2)
    assert_same_store(tmp_path / "grown", tmp_path / "whole")


def test_steps_are_not_mixed_when_the_record_of_them_is_lost(tmp_path, monkeypatch):
    run(BASE, tmp_path)
    (tmp_path / "time_step/c/0").unlink()
    monkeypatch.setattr(scales, "THERMOSTAT_STEP", 0.1)
    with pytest.raises(InputError, match="begun with another dt"):
        run(BASE.replace(replicas=15), tmp_path)


def test_a_backend_with_another_state_cannot_continue_a_checkpoint(tmp_path, stand_in):
    run(BASE, tmp_path)
    before = files_of(tmp_path)
    stand_in.name, stand_in.state_format = "numpy", "other"
    with pytest.raises(InputError, match=r"cannot continue.*\(cpu\)"):
        run(BASE.replace(duration=3000), tmp_path)
    assert files_of(tmp_path) == before


def test_backends_with_the_same_state_continue_each_other_and_both_are_named(tmp_path, stand_in):
    run(BASE, tmp_path)
    stand_in.name, stand_in.hardware = "cuda", "other"
    assert run(BASE, tmp_path).attrs["backend"] == "cpu"
    data = run(BASE.replace(duration=3000), tmp_path)
    assert (data.attrs["backend"], data.attrs["hardware"]) == ("cpu; cuda", "stand-in; other")


def test_a_store_in_use_is_refused(tmp_path):
    with Writer.claim(tmp_path, BASE, "walk"):
        before = files_of(tmp_path)
        with pytest.raises(InputError, match="in use"):
            run(BASE, tmp_path)
        assert files_of(tmp_path) == before
    assert gpusim.store.completeness(run(BASE, tmp_path)) == 1


def test_what_is_not_ours_is_refused_and_untouched(tmp_path):
    (tmp_path / "notes").mkdir()
    (tmp_path / "notes/thesis.txt").write_text("years of work")
    xr.Dataset({"a": ("x", [1.0])}).to_zarr(tmp_path / "other.zarr", consolidated=False)
    before = files_of(tmp_path)
    for name, problem in [
        ("notes", "not a gpusim store"),
        ("other.zarr", "not a gpusim store"),
        ("notes/thesis.txt", "is a file"),
        ("notes/thesis.txt/x.zarr", "Cannot keep a store"),
    ]:
        with pytest.raises(InputError, match=problem):
            run(BASE, tmp_path / name)
    assert files_of(tmp_path) == before


def test_a_store_with_rounding_noise_in_an_axis_extends_with_its_own_keys(tmp_path, monkeypatch):
    noisy = np.linspace(-0.1, 0.2, 4)
    with monkeypatch.context() as earlier:
        earlier.setattr("gpusim.scan._values._without_noise", lambda _, axis: axis)
        run(BASE.replace(gamma_hat=noisy), tmp_path / "grown")
        whole = run(BASE.replace(gamma_hat=noisy, replicas=15, duration=3000), tmp_path / "whole")
        assert whole.gamma_hat[1] != 0
    span = {"start": -0.1, "stop": 0.2, "num": 4}
    grown = run(BASE.replace(gamma_hat=span, replicas=15, duration=3000), tmp_path / "grown")
    assert grown.gamma_hat.values.tolist() == [-0.1, 0, 0.1, 0.2]
    np.testing.assert_array_equal(grown.position, whole.position)


def test_a_store_that_holds_float32_values_unrounded_carries_on(tmp_path):
    axis, mass = np.float32([0.3, 0.7]), np.float32(5.1)
    keys = {"replicas": 2, "duration": 1000, "burn_in": 100}
    old = run(Scan(gamma_hat=axis.tolist(), mass=float(mass), **keys), tmp_path / "x").load()
    new = run(Scan(gamma_hat=axis, mass=mass, **keys | {"replicas": 3}), tmp_path / "x")
    np.testing.assert_array_equal(new.position[:, :2], old.position)
    assert gpusim.summarize(new, predictions=False).replicas.sel(gamma_hat=0.3) == 3

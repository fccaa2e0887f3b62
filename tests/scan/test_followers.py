"""Keys that are formulas of other keys."""

import math

import numpy as np
import pytest
import xarray as xr

import gpusim
from gpusim import InputError, Scan
from gpusim.cli import main
from gpusim.drawing.selection import points_along
from gpusim.methods import paragraph
from gpusim.scan import load_scan
from tests.support.stores import run

TWO_GASES = Scan(model="ideal", kT=[1.2, 1.9], kT_2="2 - kT", replicas=4, duration=1000)


@pytest.mark.parametrize(
    ("formulas", "typed"),
    [
        ({"kT": 1.9, "kT_2": "2 - kT"}, {"kT_2": 0.1}),
        ({"kT": 1.999999, "kT_2": "2 - kT"}, {"kT_2": 1e-6}),
        ({"gamma_hat": 0.1, "load": "0.3 - 3*gamma_hat"}, {"load": 0}),
        ({"box": 100, "disks": "box^2/450"}, {"disks": 22}),
        ({"mass": "2*width", "width": "box/50"}, {"mass": 12, "width": 6}),
        ({"theta": "pi/width"}, {"theta": "45 deg"}),
        ({"mass": "4500*density"}, {"mass": 10}),
        ({"mass": "max(swim_speed, 3)"}, {"mass": 3}),
        (
            {"formula": "-a*v + b", "parameters": {"a": 0.3, "b": "a/mass"}, "load": "-b"},
            {"parameters": {"b": 0.015}, "load": -0.015},
        ),
    ],
    ids=str,
)
def test_a_follower_gives_the_grid_point_that_its_typed_value_gives(formulas, typed):
    scan = Scan(**formulas)
    assert scan.setup_for() == scan.replace(**typed).setup_for()
    assert Scan(**scan.to_dict()) == scan


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"kT": "2 - kT_2", "kT_2": "2 - kT"}, "circle: kT.* follows kT.*, which follows kT"),
        ({"mass": "2*mass"}, "circle: mass follows mass"),
        ({"disks": "box^2*density"}, "circle"),
        ({"mass": "2*widht"}, 'no key or constant "widht". Did you mean "width"'),
        ({"mass": "2*kT_2"}, "no value for kT_2"),
        ({"mass": "replicas/10"}, "replicas is no physical number"),
        ({"mass": "2*(kT"}, "mass, at character 3: this bracket is never closed"),
        ({"mass": "__import__('os').kT"}, "mass, at character"),
        ({"kT": [1, 3], "kT_2": "2 - kT"}, r'kT_2 = "2 - kT", at kT = 3, must be a number from 0'),
        ({"kT": [1, 2, 3], "mass": "1/(kT - 2)^2"}, "at kT = 2, must be a positive number"),
        ({"kT": [1, 2, 3], "width": "300 - 100*(kT - 2)^2"}, "At kT = 2: .* too large for box"),
        ({"kT": [1, "2*mass"]}, "kT must be a number"),
        ({"duration": "10*mass"}, "duration must be a positive number"),
    ],
    ids=str,
)
def test_a_faulty_formula_is_refused_with_its_cause(keys, message):
    with pytest.raises(InputError, match=message):
        Scan(**keys)


@pytest.mark.parametrize("text", ["2-kT/4", "max(kT/4, 1)", '"max(kT/4, 1)"', "2 − kT÷4"])
def test_a_follower_can_be_set_on_the_command_line_or_in_a_file(tmp_path, text):
    path = tmp_path / "scan.toml"
    path.write_text('[body]\nmass = "5*kT_2"\n[reservoir]\nkT_2 = kT/2')
    assert load_scan(path).setup_for().point.mass == 10
    assert load_scan(path, [f"kT_2={text}"]).setup_for().point.mass == 5


def test_a_follower_is_a_coordinate_and_has_the_random_numbers_of_its_value(tmp_path):
    data = run(TWO_GASES.replace(mass=[5, 10], width="mass/5"), tmp_path / "a")
    typed = run(TWO_GASES.replace(kT=1.9, kT_2=0.1, mass=10, width=2), tmp_path / "b")
    np.testing.assert_array_equal(data.position.sel(kT=1.9, mass=10), typed.position)
    gpusim.export(data, tmp_path / "a.nc")
    plain = xr.open_zarr(tmp_path / "a", consolidated=False), xr.open_dataset(tmp_path / "a.nc")
    results = gpusim.summarize(data, predictions=False), gpusim.theory.predict(TWO_GASES)
    for each in (data, *plain, *results):
        assert each.coords["kT_2"].dims == ("kT",) and each.kT_2.values.tolist() == [0.8, 0.1]
    assert "kT_2 = 2 - kT" in paragraph(data)
    assert points_along(data.sel(mass=5), "kT", [1.5])[0].kT_2 == 0.5


def test_a_store_with_a_follower_extends_and_is_repaired(tmp_path):
    first = run(TWO_GASES.replace(kT=1.9, kT_2=0.1), tmp_path).load()
    run(TWO_GASES, tmp_path)
    (tmp_path / "kT_2/c/0").unlink()
    with pytest.raises(gpusim.GpusimError, match="kT_2"):
        gpusim.open(tmp_path)
    data = run(TWO_GASES.replace(kT=[1.2, 1.5, 1.9]), tmp_path)
    assert data.kT_2.values.tolist() == [0.8, 0.5, 0.1]
    np.testing.assert_array_equal(data.position.sel(kT=1.9), first.position)
    with pytest.raises(InputError, match=r"kT_2 is 0\.8 there, and 1\.8 here"):
        run(TWO_GASES.replace(kT=[1.2, 1.5, 1.9], kT_2="3 - kT"), tmp_path)


def test_a_merge_keeps_a_formula_that_holds_at_all_its_points(tmp_path):
    jobs = [run(TWO_GASES.replace(kT=kT), tmp_path / str(kT)) for kT in (1.2, 1.9)]
    typed = run(TWO_GASES.replace(kT=1.5, kT_2=0.5), tmp_path / "typed")
    merged = gpusim.merge([*jobs, typed], tmp_path / "merged")
    assert merged.displacement.dims == ("kT", "replica")
    assert merged.kT_2.values.tolist() == [0.8, 0.5, 0.1]

    other = run(TWO_GASES.replace(kT=1.2, kT_2="3 - kT"), tmp_path / "other")
    merged = gpusim.merge([*jobs, other], tmp_path / "apart")
    assert merged.displacement.dims == ("kT", "kT_2", "replica")
    np.testing.assert_array_equal(merged.position.sel(kT=1.2, kT_2=1.8), other.position)


@pytest.mark.parametrize("command", [["theory"], ["run", "--out", "a"], ["run", "--dry-run"]])
def test_a_table_shows_a_follower_beside_the_axes(tmp_path, monkeypatch, capsys, command):
    monkeypatch.chdir(tmp_path)
    keys = "model=ideal", "mass=5,10", "scaled_gamma_hat=mass/8", "replicas=2", "duration=500"
    with pytest.raises(SystemExit):
        main([*command, *(word for key in keys for word in ("--set", key))])
    printed = capsys.readouterr().out
    assert "scaled_" in printed and ("0.625" in printed or "mass/8" in printed)


@pytest.mark.more
def test_calibration_s_heavy_body_is_not_followed():
    scan = Scan(model="ideal", kT=[1, 4], width="2*kT", target_error=0.3)
    found = gpusim.calibrate(scan, progress=False)
    assert found.width.values.tolist() == [2, 8]
    assert (found.ideal_friction[1] / found.ideal_friction[0]) == pytest.approx(4 * math.sqrt(4))
    with pytest.raises(InputError, match="width follows mass, which calibrate does not use"):
        gpusim.calibrate(Scan(width="mass/5"))


def test_a_message_names_the_file_once(tmp_path):
    path = tmp_path / "scan.toml"
    path.write_text('[reservoir]\nkT = [0.9, 1.1]\nkT_2 = "1 - kT"')
    with pytest.raises(InputError, match=r"at kT = 1\.1, must be a number from 0") as refusal:
        Scan.from_file(path)
    assert str(refusal.value).count("scan.toml") == 1

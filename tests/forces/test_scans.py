"""Constants, shapes, reservoirs and scaled drives as axes, from the scan to the figure."""

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure

import gpusim
from gpusim import Scan, plot
from gpusim.analysis import stall_force, summary_rows
from gpusim.errors import InputError
from gpusim.model import DRIVE_KEYS, KEYS, ORIGINAL_KEYS
from gpusim.scan import load_scan
from gpusim.theory import predict_point
from tests.support.stores import assert_same_store, run

SHAPES = {"wedge": [[0, -2], [0, 2], [-4, 0]], "kite": [[1, 0], [0, 3], [-3, 0], [0, -3]]}
BRIEF = {"model": "ideal", "mass": 5, "replicas": 4, "duration": 2000}
# Each with the axis that it adds to a scan of one value.
AXES = {
    "a": [
        {"formula": "-a*v - b*v^3", "parameters": {"a": a, "b": 0.1}}
        for a in (0.2, 0.1, [0.1, 0.2])
    ],
    "omega": [{"formula": "-omega*v", "parameters": {"omega": a}} for a in (0.2, 0.1, [0.1, 0.2])],
    "vertices": [{"vertices": {name: SHAPES[name]}} for name in ("kite", "wedge")]
    + [{"vertices": SHAPES}],
    "model": [{"model": m, "disks": 8, "box": 30} for m in ("ideal", "disks", ["disks", "ideal"])],
    "scaled_gamma_hat": [{"scaled_gamma_hat": value} for value in (2, 1, [1, 2])],
    "load": [{"load": value} for value in (0.01, 0, [0, 0.01])],
}


@pytest.mark.parametrize(
    ("keys", "key"),
    [
        ({}, (4030182311, 1027191444)),
        ({"kind": "depot", "gamma_hat": 0.1, "radius": 0}, (2124135769, 3303777850)),
        ({"kind": "abp", "v_self": 3, "model": "ideal"}, (4120021294, 3116816010)),
    ],
)
def test_a_scan_keeps_the_random_key_that_store_format_1_gave_it(keys, key):
    assert (
        Scan(**keys).setup_for().key == Scan(**keys, load=0, restitution=1).setup_for().key == key
    )
    assert key not in {
        Scan(**keys, **new).setup_for().key for new in ({"load": 1}, {"restitution": 0})
    }


def test_spaces_in_a_formula_change_nothing():
    assert Scan(formula="-v**3").setup_for().key == Scan(formula=" - v ^ 3").setup_for().key


def test_constants_come_from_files_and_the_command_line(tmp_path):
    path = tmp_path / "scan.toml"
    path.write_text('[drive]\nformula = "-a*v + b"\n[drive.parameters]\nb = 1\na = [1, 2]\n')
    scan = load_scan(path, ["parameters.b=3,4", "drive.parameters.a={start=0,stop=1,num=3}"])
    assert scan.axes == {"a": (0, 0.5, 1), "b": (3, 4)}
    assert Scan(**scan.to_dict()) == scan
    assert scan.setup_for(a=0.5, b=4).point.total_force(2.0) == 3
    changed = load_scan(path, ["formula=-max(a*v, 0)"])
    assert changed.to_dict()["parameters"] == {"a": [1, 2]}
    assert load_scan(path, ["kind=depot"]) == Scan(kind="depot")
    assert Scan(kind="depot", gamma_hat=1).replace(formula="-v") == Scan(formula="-v")


@pytest.mark.parametrize(
    ("keys", "advice"),
    [
        ({"kind": "formula"}, "needs a formula"),
        ({"kind": "depot", "formula": "-v"}, 'set kind to "formula"'),
        ({"formula": "-v", "gamma_hat": 1}, "gamma_hat has no effect"),
        ({"formula": ["-v", "v"]}, "cannot be a list"),
        ({"formula": "-v", "parameters": {"a": 1}}, "not in the formula"),
        ({"parameters": {"a": 1}}, 'set kind to "formula"'),
        ({"formula": "-v", "parameters": [1]}, "must be a table"),
        ({"formula": "-a*v", "parameters": {"a": "much"}}, "parameters.a must be a number"),
        ({"formula": "-mass*v", "parameters": {"mass": 1}}, "knows already"),
        ({"formula": "-v", "parameters": {"../a": 1}}, "letters from A to Z"),
        ({"formula": "-a*A*v", "parameters": {"a": 1, "A": 2}}, "ignores letter case"),
        ({"kind": ["rh", "formula"], "formula": "omega", "parameters": {"omega": 1}}, "clashes"),
        ({"gamma_hat": 1, "scaled_gamma_hat": 1}, "replaces gamma_hat"),
        ({"restitution": 1.2}, "from 0 to 1"),
        ({"vertices": {"a/b": SHAPES["kite"]}}, "Use up to 40 letters"),
        ({"vertices": SHAPES | {"huge": [[0, -200], [0, 200]]}}, 'At vertices = "huge"'),
        ({"model": ["ideal", "disks"], "box": 10}, "do not fit"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_what_cannot_be_meant_is_refused(keys, advice):
    with pytest.raises(InputError, match=advice):
        Scan(**keys)


def test_a_constant_with_a_result_s_name_is_refused_or_keeps_its_value(tmp_path):
    data = run(Scan(**BRIEF), tmp_path)
    names = {*data.variables, *next(summary_rows(data)), *vars(predict_point(Scan()))}
    later = {name for name in names if "heat_flow" in name}
    later |= {"entropy_production", "control_variate", "reservoir_temperature_2"}
    later |= {"gas_force", "exact_gas_force", "zero_momentum", "sample_energy"}
    later |= {"heat", "heat_2", "work", "impulse"}
    later = {name for name in later if not name.endswith("_error")} | (names & KEYS.keys())
    later -= set(ORIGINAL_KEYS)
    for name in names - DRIVE_KEYS - later:
        with pytest.raises(InputError, match="Rename it"):
            Scan(formula=name, parameters={name: 1})
    constants = dict.fromkeys(sorted(later), 0.125)
    scan = Scan(**BRIEF, formula=f"-v*({' + '.join(constants)})", parameters=constants)
    (row,) = summary_rows(run(scan, tmp_path / "constants"))
    assert {name: row[name] for name in constants} == constants


def test_a_scaled_drive_follows_each_point_s_friction():
    scan = Scan(vertices=SHAPES, kT=[1, 4], scaled_gamma_hat=2)
    points = [setup.point for _, setup in scan.setups()]
    assert len({point.gamma for point in points}) == 4
    assert [point.gamma_hat / point.gamma for point in points] == [2] * 4
    assert "scaled_gamma_hat" not in scan.replace(gamma_hat=0.1).to_dict()


@pytest.mark.filterwarnings("ignore::FutureWarning")  # xarray's defaults for concat will change
@pytest.mark.parametrize("key", AXES)
@pytest.mark.more
def test_an_axis_can_be_extended_selected_merged_and_plotted(tmp_path, key):
    last, first, both = (Scan(**BRIEF | keys) for keys in AXES[key])
    whole = run(both, tmp_path / "whole")
    assert whole[key].values.tolist() == list(both.axes[key])
    summary = gpusim.summarize(whole, predictions=False)

    parts = [tmp_path / "first", tmp_path / "last"]
    run(first, parts[0]), run(last, parts[1])
    merged = gpusim.summarize(gpusim.merge(parts, tmp_path / "merged"), predictions=False)
    xr.testing.assert_allclose(merged.mean_velocity, summary.mean_velocity)
    run(both, parts[1])
    assert_same_store(parts[1], tmp_path / "whole")

    whole.isel({key: [1, 0]}).to_zarr(tmp_path / "copy", consolidated=False)
    rows = list(summary_rows(tmp_path / "copy", predictions=False))
    assert rows[::-1] == list(summary_rows(whole, predictions=False))
    assert [row[key] for row in rows[::-1]] == list(both.axes[key])
    gpusim.export(summary, tmp_path / "summary.nc")
    ax = plot.fluctuations(summary, Figure().subplots(), exact=False)
    assert len(ax.containers[0].lines[0].get_xdata()) == 2


def test_a_store_refuses_another_formula_or_outline(tmp_path):
    scan = Scan(**BRIEF, formula="-0.1*v", vertices=SHAPES)
    run(scan, tmp_path)
    with pytest.raises(InputError, match=r"formula is -0.1\*v there"):
        run(scan.replace(formula="-0.2*v"), tmp_path)
    with pytest.raises(InputError, match="vertices is"):
        run(scan.replace(vertices=SHAPES | {"kite": SHAPES["wedge"]}), tmp_path)


def test_the_stall_force_s_error_covers_the_truth_on_a_bent_curve():
    rng, load = np.random.default_rng(0), np.linspace(-1, 1, 9)
    drift, error = np.tanh(load + 0.3), np.full(9, 0.02)
    found = [stall_force(load, drift + rng.normal(0, error), error) for _ in range(600)]
    values, errors = np.array(found).T
    assert 0.9 < np.mean(abs(values + 0.3) < 1.96 * errors) < 0.98
    assert np.isnan(stall_force(load, drift + 2, error).value)


@pytest.mark.more
def test_a_scan_over_load_is_drawn_with_its_stall_force(tmp_path):
    """The exact solution stalls at -0.0020."""
    keys = {"gamma_hat": 0.1, "load": [-0.006, -0.003, 0, 0.003], "replicas": 200, "duration": 1e5}
    data = run(Scan(**BRIEF | keys), tmp_path / "store")
    star = plot.force_velocity(data, Figure().subplots(), exact=False).containers[-1]
    (low, _), (high, _) = star.lines[2][0].get_segments()[0]
    assert star.get_label().startswith("stall force")
    assert abs((low + high) / 2 + 0.002) < 2 * (high - low) < 0.001
    assert "force_velocity.png" in [path.name for path in plot.save_figures(data, tmp_path)]

import json
import sys

import matplotlib as mpl
import numpy as np
import pytest
from PIL import Image

import gpusim
from gpusim import plot
from gpusim.cli import main
from gpusim.drawing import styles, theories

FOR_EACH_POINT = {
    "velocity_distribution",
    "trajectories",
    "mean_trajectory",
    "mean_squared_displacement",
    "velocity_autocorrelation",
}


@pytest.fixture
def drawn(monkeypatch):
    """The figures by name, without the cost of rendering them or of solving for curves."""
    figures = {}

    def keep(figure, folder, name, scan):
        assert name not in figures
        figures[name] = figure
        return []

    monkeypatch.setattr(styles, "save", keep)
    monkeypatch.setattr(theories, "exact_value", lambda *_: np.nan)
    monkeypatch.setattr(theories, "first_order_value", lambda *_: np.nan)
    return figures


@pytest.mark.more
def test_the_command_needs_no_display_and_leaves_matplotlib_as_it_was(
    simulate, tmp_path, capsys, monkeypatch
):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)  # which would choose a backend
    monkeypatch.delattr(mpl, "pyplot", raising=False)
    data = simulate(theta="90 deg", gamma_hat=0.1)
    before = dict(dict.items(mpl.rcParams))
    with pytest.raises(SystemExit, match="0"):
        main(["plot", data.encoding["source"], "--out", str(tmp_path), "--friction", "0.067"])
    assert dict(dict.items(mpl.rcParams)) == before
    assert set(capsys.readouterr().out.split()) == set(map(str, tmp_path.iterdir()))
    assert {path.stem for path in tmp_path.iterdir()} == FOR_EACH_POINT
    for name in FOR_EACH_POINT:
        assert (tmp_path / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        assert b"/Type3" not in (tmp_path / f"{name}.pdf").read_bytes()
        with Image.open(tmp_path / f"{name}.png") as picture:
            text = picture.text["Description"]
        assert gpusim.Scan(**json.loads(text)) == gpusim.store.scan_of(data)
        assert text.encode() in (tmp_path / f"{name}.pdf").read_bytes().replace(b"\\\n", b"")


def test_each_kind_is_plotted_against_a_key_that_it_uses(simulate, drawn, tmp_path):
    data = simulate(kind=["simple", "constant"], gamma_hat=[0.1, 0.2], force=[0.01, 0.02])
    plot.save_figures(data, tmp_path)
    assert "gamma" in drawn["drift_simple"].axes[0].get_xlabel()
    assert drawn["drift_constant"].axes[0].get_xlabel() == "$f$"
    assert len(drawn["drift_constant"].axes[0].containers) == 1


def test_kind_alone_makes_an_axis_of_names(simulate, drawn, tmp_path):
    plot.save_figures(simulate(kind=["simple", "depot"], gamma_hat=0.1), tmp_path)
    names = [text.get_text() for text in drawn["drift"].axes[0].get_xticklabels()]
    assert names == ["simple", "depot"]


def test_undriven_points_get_a_figure_of_their_friction(simulate, drawn, tmp_path):
    plot.save_figures(simulate(mass=[5, 10], duration=40_000), tmp_path)
    assert set(drawn) == FOR_EACH_POINT | {"drift", "fluctuations", "friction"}


@pytest.mark.more
def test_a_large_grid_makes_few_figures(simulate, drawn, tmp_path):
    values = {"start": 1, "stop": 2, "num": 3}
    data = simulate(
        kT=values, width=values, mass=[5, 6], gamma_hat=[0.1, 0.2], replicas=2, duration=500
    )
    plot.save_figures(data, tmp_path)
    assert len([name for name in drawn if name.startswith("drift")]) == 6
    assert len(drawn["trajectories"].axes) == 6


def test_an_unfinished_store_shows_the_points_that_it_has(masses, drawn, tmp_path):
    data = masses.compute()
    for name in set(data.data_vars) - {"final_replicas"}:
        if "replica" in data[name].dims:
            data[name] = data[name].where(data.mass == 5)
    plot.save_figures(data, tmp_path)
    assert len(drawn["trajectories"].axes) == 3
    with pytest.raises(gpusim.GpusimError, match="no measurements"):
        plot.save_figures(data.sel(mass=20), tmp_path / "empty")
    assert not (tmp_path / "empty").exists()


def test_a_file_in_place_of_the_folder_is_refused(masses, tmp_path):
    (tmp_path / "taken").write_text("mine")
    with pytest.raises(gpusim.InputError, match="Name a folder"):
        plot.save_figures(masses, tmp_path / "taken")


def test_a_built_in_drive_is_plotted_beside_a_formula(simulate, drawn, tmp_path):
    data = simulate(kind=["depot", "formula"], formula="-a*v^3", parameters={"a": 0.1})
    plot.save_figures(data, tmp_path)
    assert np.isfinite(drawn["drift"].axes[0].containers[0][0].get_ydata().astype(float)).sum() == 2


@pytest.mark.more
def test_close_values_get_files_of_their_own(simulate, drawn, tmp_path):
    data = simulate(kT=[4, 4.000001], mass=[5, 20], gamma_hat=[0.1, 0.2], duration=1000)
    plot.save_figures(data, tmp_path)
    assert {"drift_kT=4", "drift_kT=4.000001"} <= drawn.keys()

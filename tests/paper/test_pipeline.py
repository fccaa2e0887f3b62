import pytest

import gpusim
from gpusim import paper
from gpusim.cli import main
from gpusim.paper._measured import Measured, weighted_mean
from gpusim.paper._report import choose_figures, scans_for
from gpusim.paper._scans import load, matched_pair
from tests.support.stores import files_of

pytestmark = pytest.mark.more
TINY = {"quality": "tiny", "backend": "cpu", "threads": 1, "progress": False}


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    folder = tmp_path_factory.mktemp("paper")
    arguments = ["paper", "--quality", "tiny", "--figure", "all", "--out", str(folder)]
    with pytest.raises(SystemExit, match="0"):
        main([*arguments, "--backend", "cpu", "--threads", "1", "--no-progress"])
    return folder


def summary_of(out, name):
    return gpusim.summarize(out / "stores" / "tiny" / f"{name}.zarr", predictions=False)


@pytest.mark.slow
def test_every_figure_is_drawn_as_png_and_pdf(out):
    stems = {"fig1c", "fig2", "fig3", *(f"figS{number}" for number in range(1, 8))}
    stems |= {"excess", "reversals"}
    assert {path.stem for path in out.glob("*.png")} == stems
    assert {path.stem for path in out.glob("*.pdf")} == stems


@pytest.mark.slow
def test_the_report_takes_its_values_from_the_stores(out):
    report = (out / "report.md").read_text(encoding="utf-8")
    summary = summary_of(out, "friction")
    friction = Measured(summary.friction.item(), summary.friction_error.item())
    assert f"| 0.067 | {friction} |" in report
    assert "needs" not in report
    assert "| `box` = 1200 |" in report


@pytest.mark.slow
def test_later_scans_use_the_measured_friction_and_drift(out):
    gamma, dry = summary_of(out, "friction").friction.item(), summary_of(out, "dry-friction")
    assert dry.gamma_hat.item() == pytest.approx(9.88 * gamma, rel=0.005)
    damped, pushed = (summary_of(out, name) for name in matched_pair("tiny"))
    force = (damped.gamma * damped.mean_velocity).item()
    assert pushed.force.item() == pytest.approx(force, rel=0.005)
    assert summary_of(out, "active-brownian").gamma_self.max() == pytest.approx(gamma, rel=0.005)


@pytest.mark.slow
def test_the_scan_file_beside_each_store_describes_it(out):
    stores = list(out.glob("stores/tiny/*.zarr"))
    assert len(stores) == len(scans_for(paper.FIGURES, "tiny"))
    for path in stores:
        scan = gpusim.Scan.from_file(path.with_suffix(".toml"))
        assert scan.to_dict() == gpusim.open(path).attrs["scan"]


@pytest.mark.slow
def test_a_second_run_computes_nothing_and_keeps_the_whole_report(out):
    positions = out / "stores" / "tiny" / "active.zarr" / "position"
    before, report = files_of(positions), (out / "report.md").read_bytes()
    files = paper.reproduce(out, figures="1c", **TINY)
    assert [path.name for path in files] == ["fig1c.png", "fig1c.pdf", "report.md"]
    assert files_of(positions) == before
    assert (out / "report.md").read_bytes() == report


def test_a_time_limit_draws_nothing_from_unfinished_stores(tmp_path):
    (report,) = paper.reproduce(tmp_path, figures="3", time_limit=1e-6, **TINY)
    assert "needs `--figure 3`" in report.read_text(encoding="utf-8")


def test_a_dry_run_prints_the_cost_and_writes_nothing(tmp_path, capsys):
    arguments = ["paper", "--quality", "full", "--figure", "3", "--dry-run", "--backend", "cpu"]
    with pytest.raises(SystemExit, match="0"):
        main([*arguments, "--out", str(tmp_path / "full")])
    names = [line.split()[0] for line in capsys.readouterr().out.splitlines()]
    assert names[1:5] == ["friction", "dry-friction", "constant-force", "total"]
    assert not list(tmp_path.iterdir())


def test_full_quality_is_the_papers_reservoir():
    for name in scans_for(choose_figures(None), "full"):
        for _, setup in load(name, "full").setups():
            point = setup.point
            assert (point.model, point.radius, point.disks, point.box) == ("disks", 0.5, 200, 300)


@pytest.mark.parametrize(("quality", "masses"), [("quick", 3), ("standard", 5)])
def test_the_drift_figures_have_every_mass_in_the_gas(quality, masses):
    for name in scans_for(["2", "S4"], quality):
        scan = load(name, quality)
        assert {setup.point.model for _, setup in scan.setups()} == {"disks"}
        if name in ("negative", "positive", "simple"):
            assert scan.axes["mass"] == (5, 10, 20, 50, 100)[:masses]


def test_a_store_of_an_earlier_release_s_scan_is_set_aside(tmp_path):
    path = tmp_path / "stores" / "tiny" / "paths.zarr"
    earlier = gpusim.Scan(model="ideal", replicas=2)
    gpusim.run(earlier, path, progress=False)
    paper.reproduce(tmp_path, figures="S3", **TINY)
    (aside,) = path.parent.glob("paths.*.zarr")
    assert gpusim.store.scan_of(gpusim.open(aside)) == earlier
    assert gpusim.store.scan_of(gpusim.open(path)) == load("paths", "tiny")


def test_figures_are_named_as_in_the_paper():
    assert choose_figures(["Fig. 1(c)", "s3,fig2", "2"]) == ["1c", "S3", "2"]
    assert len(choose_figures(None)) == 10


@pytest.mark.parametrize(
    "options", [{"figures": "S8"}, {"quality": "best"}, {"backend": "gpu"}, {"time_limit": "soon"}]
)
def test_bad_options_are_refused_before_anything_is_written(tmp_path, options):
    with pytest.raises(gpusim.InputError, match=next(iter(options.values()))):
        paper.reproduce(tmp_path / "out", **options)
    assert not list(tmp_path.iterdir())


def test_errors_propagate():
    assert Measured(6, 0.18).over(Measured(-2, 0.08)) == pytest.approx((-3, 0.15))
    assert Measured(3, 0.001).through(lambda x: x**2) == pytest.approx((9, 0.006), rel=1e-3)
    assert weighted_mean([Measured(1, 3), Measured(6, 4)]) == pytest.approx((2.8, 2.4))

"""The paper's figures and claims take the true drift wherever a plain run reversed too rarely."""

import pytest

import gpusim
from gpusim import paper
from gpusim.paper import _scans
from gpusim.paper._study import NotRun, Study
from tests.splitting.cases import codes, estimate
from tests.support.statistics import assert_agrees

pytestmark = pytest.mark.more
OPTIONS = {
    "quality": "standard",
    "figures": "S3",
    "backend": "cpu",
    "threads": 1,
    "progress": False,
}
# At the stronger drive, most bodies that start forward still run that way at the end.
SCAN = gpusim.Scan(
    model="ideal", kind="rh", mass=30, gamma_hat=[-0.1, -0.02], replicas=64, duration=20_000
)


@pytest.fixture
def study(tmp_path, monkeypatch):
    load = _scans.load
    monkeypatch.setattr(
        _scans, "load", lambda name, quality: SCAN if name == "paths" else load(name, quality)
    )
    study = Study(tmp_path, "standard")
    gpusim.run(SCAN, study.path("paths"), backend="cpu", threads=1, progress=False)
    return study


def test_the_true_drift_replaces_the_plain_one_only_where_it_is_warned_of(study):
    plain = study.plain_summary("paths")
    assert "rare-reversals" in codes(plain.isel(gamma_hat=0))
    with pytest.raises(NotRun):
        study.summary("paths")

    report = paper.reproduce(study.out, **OPTIONS)[-1].read_text(encoding="utf-8")
    summary = study.summary("paths")
    rare = summary.isel(gamma_hat=0)
    exact = gpusim.theory.exact(SCAN.replace(gamma_hat=-0.1)).moment(1)
    plain_miss = plain["mean_velocity"][0].item() - exact
    assert_agrees(estimate(rare, "mean_velocity"), (exact, 0), resolving=plain_miss)
    scale = (plain["scaled_velocity"] / plain["mean_velocity"])[0].item()
    assert rare["scaled_velocity"].item() == pytest.approx(scale * rare["mean_velocity"].item())
    assert codes(rare) == [] and rare["mean_square_velocity"].isnull()
    assert summary.isel(gamma_hat=1).identical(plain.isel(gamma_hat=1))
    assert "| paths | `gamma_hat` = -0.1 |" in report


def test_a_time_limit_during_reversals_draws_nothing(study):
    files = paper.reproduce(study.out, time_limit=0.5, **OPTIONS)
    assert [path.name for path in files] == ["report.md"]


def test_the_figure_of_run_times_alone_has_no_scan_to_cost():
    assert "rare reversals" in str(paper.dry_run(figures="reversals"))

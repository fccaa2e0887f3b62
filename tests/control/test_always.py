"""`variance_reduction = "always"`, and the report of where the control variate is on."""

import numpy as np
import pytest

import gpusim
from gpusim import InputError, Scan
from gpusim.cli.output import print_summary
from gpusim.runner import dry_run
from tests.support.statistics import assert_agrees, mean_and_error
from tests.support.stores import run

SCAN = Scan(radius=0, disks=20, box=100, gamma_hat=0.29, replicas=16, duration=500, burn_in=100)
MIXED = SCAN.replace(gamma_th=[1, 0.003, 0], mass=[20])


def test_only_true_false_and_always_are_accepted():
    assert Scan(variance_reduction="Always").setup_for().variance_reduction == "always"
    with pytest.raises(InputError, match='true, false or "always"'):
        Scan(variance_reduction="never")


@pytest.mark.more
def test_the_dry_run_and_the_summary_say_where_it_is_on_and_why_not_elsewhere(tmp_path, capsys):
    print_summary(run(MIXED, tmp_path), predictions=False)
    for report in (str(dry_run(MIXED, backend="cpu")), capsys.readouterr().out):
        text = " ".join(report.split())
        assert "is on at (gamma_th, mass) = (1, 20)." in text
        assert "off at (gamma_th, mass) = (0.003, 20). The thermostat is too weak" in text
        assert "off at (gamma_th, mass) = (0, 20). The control variate is made of" in text


@pytest.mark.more
def test_always_turns_it_on_wherever_it_is_valid_and_changes_no_trajectory(tmp_path):
    usual = run(MIXED, tmp_path / "usual")
    always = run(MIXED.replace(variance_reduction="always"), tmp_path / "always")
    states = gpusim.summarize(always, predictions=False).control_variate.values.ravel()
    assert [state[:3] for state in states] == ["on", "on", "off"]
    np.testing.assert_array_equal(always.position, usual.position)
    merged = gpusim.merge([usual, always], tmp_path / "merged")
    assert merged.attrs["scan"]["variance_reduction"] == "always"


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [{"gamma_th": 0.003}, {"width": 60, "gamma_th": 3, "mass": 500}, {"formula": "-3*sin(x)"}],
    ids=str,
)
def test_it_has_mean_zero_where_it_does_not_pay(tmp_path, keys):
    scan = Scan(radius=0, disks=30, box=100, replicas=1000, duration=500, burn_in=500, **keys)
    control = run(scan.replace(variance_reduction="always"), tmp_path).drift_control.values
    assert_agrees(mean_and_error(control), (0, 0), resolving=0.3 * control.std())

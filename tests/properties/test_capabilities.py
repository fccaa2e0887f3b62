"""Every combination either runs, or is refused with the table's reason."""

import logging
import re
from pathlib import Path

import numpy as np
import pytest

import gpusim
from gpusim import calibration
from gpusim.analysis import gas_fields
from gpusim.cli.output import print_summary
from gpusim.model import Point, capabilities
from gpusim.model.capabilities import CAPABILITIES
from gpusim.runner import dry_run
from gpusim.theory import NoPredictionError
from tests.analysis.synthetic import dataset, thermal
from tests.properties.combinations import CUP, accepted, briefly, combination

QUIET = {"backend": "numpy", "progress": False}


def outcome(command):
    """The reason for its refusal, or None if it runs."""
    try:
        command()
    except (gpusim.InputError, NoPredictionError) as refusal:
        return str(refusal)
    return None


def test_the_manual_s_table_is_the_code_s():
    page = (Path(__file__).parents[2] / "docs/other-motors.md").read_text()
    rows = [
        f"| {each.title} | {', '.join(trait.title for trait in each.obstacles)} |"
        for each in CAPABILITIES
    ]
    table = "|---|---|\n" + "\n".join(rows) + "\n\n"
    assert table in page, f"docs/other-motors.md should have these rows:\n{table}"


def test_the_table_lists_every_capability():
    defined = (each for each in vars(capabilities).values() if type(each) is type(CAPABILITIES[0]))
    assert set(defined) == set(CAPABILITIES)


def test_a_scan_is_refused_only_for_the_ideal_reservoir_or_a_free_body_s_drive():
    reasons = set()
    for keys in map(combination, range(150)):
        reason = outcome(lambda keys=keys: gpusim.Scan(**keys))
        if keys["model"] == "ideal" and (keys["gamma_th"] or "swim_speed" not in keys):
            gas = {name: keys[name] for name in keys.keys() - {"parameters", "kind", "formula"}}
            point = Point(**gas | {"vertices": tuple(map(tuple, keys["vertices"]))})
            assert reason == capabilities.IDEAL_RESERVOIR.why_not(point)
        elif reason:
            assert reason.startswith('With motion = "free" the drive is a force F(|v|)')
        reasons.add(reason)
    assert reasons > {None, *capabilities.IDEAL_RESERVOIR.obstacles.values()}


def test_each_command_begins_or_gives_the_table_s_reason(monkeypatch):
    monkeypatch.setattr(calibration, "_measure", lambda *_: {"friction": 1.0})
    seen = set()
    for keys in accepted(range(60)):
        scan = gpusim.Scan(**keys)
        commands = {
            capabilities.JUMP_RATES: lambda scan=scan: gpusim.theory.jump_moment(scan, 1, 0.0),
            capabilities.CALIBRATION: lambda scan=scan: gpusim.calibrate(scan),
            capabilities.REVERSALS: lambda scan=scan: gpusim.reversals(
                scan, time_limit=1e-9, **QUIET
            ),
        }
        for capability, command in commands.items():
            reason = capability.why_not(scan.setup_for().point)
            assert outcome(command) == reason, keys
            seen.add((capability, reason is None))
    assert len(seen) == 2 * len(commands)


@pytest.mark.more
@pytest.mark.parametrize("keys", list(accepted(range(60, 74))))
def test_a_column_is_null_where_the_table_says_so(keys, tmp_path):
    scan = gpusim.Scan(**briefly(keys, steps=8), field_bins=2)
    data, point = gpusim.run(scan, tmp_path / "a.zarr", **QUIET), scan.setup_for().point
    summary = gpusim.summarize(data, predictions=False)
    for name, capability in {
        "entropy_production": capabilities.ENTROPY_PRODUCTION,
        "scaled_velocity": capabilities.SCALED_VELOCITY,
    }.items():
        is_withheld = any(name in warning for warning in summary.warnings.item())
        assert (np.isfinite(summary[name]) or is_withheld) == capability.allows(point), name
    assert capabilities.EFFICIENCY.allows(point) or np.isnan(summary.efficiency)
    assert outcome(lambda: gas_fields(data)) == capabilities.GAS_MAPS.why_not(point)


@pytest.mark.parametrize(
    "motions",
    [
        pytest.param(("slide", "free"), marks=pytest.mark.more),
        pytest.param(("turn",), marks=pytest.mark.slow),
    ],
)
def test_a_prediction_is_null_where_the_table_says_so(motions):
    expansions = capabilities.PAPERS_EXPANSION, capabilities.LINEAR_FIRST_ORDER
    for keys in (keys for keys in accepted(range(40)) if keys["motion"] in motions):
        point = gpusim.Scan(**keys).setup_for().point
        found = gpusim.theory.predict_point(point)
        assert found.reasons.get("exact_velocity") == capabilities.EXACT_SOLUTION.why_not(point)
        has_first_order = any(expansion.allows(point) for expansion in expansions)
        assert (found.first_order_velocity is not None) == has_first_order, keys


def test_calibration_refuses_to_drag_a_body_through_a_gas_with_no_thermostat():
    with pytest.raises(gpusim.InputError, match="Set gamma_th above 0"):
        gpusim.calibrate(gpusim.Scan(disks=8, box=40, gamma_th=0, restitution=[1, 0]))


def test_calibration_names_the_keys_that_it_does_not_use(monkeypatch, caplog):
    monkeypatch.setattr(calibration, "_measure", lambda *_: {"friction": 1.0})
    with caplog.at_level(logging.INFO, "gpusim"):
        gpusim.calibrate(gpusim.Scan(kT=2, mass=[5, 20], gamma_hat=0.1, load=1, replicas=9))
    (names,) = re.findall(r"calibrate does not use these keys of the scan: (.*)\.", caplog.text)
    assert set(names.split(", ")) == {"mass", "gamma_hat", "load", "replicas"}


def test_a_run_names_the_keys_that_have_no_effect_at_any_grid_point(tmp_path, caplog):
    keys = {"model": "ideal", "box": 50, "radius": 0.1, "dt": 0.1, "inertia": 3, "turn_rate": 1}
    scan = gpusim.Scan(**keys, motion=["slide", "turn"], replicas=1, duration=1, burn_in=0)
    with caplog.at_level(logging.INFO, "gpusim"):
        gpusim.run(scan, tmp_path / "a.zarr", **QUIET)
    assert "does not use these keys of the scan: radius, dt, turn_rate." in caplog.text


def test_the_dry_run_says_what_a_scan_must_go_without():
    keys = {"vertices": CUP, "disks": 4, "box": 20, "radius": 0, "swim_speed": 1, "load": 0.1}
    scan = gpusim.Scan(**keys, replicas=1, duration=1, burn_in=0)
    report, point = (
        " ".join(str(dry_run(scan, backend="numpy")).split()),
        scan.setup_for().point,
    )
    for name in ("EXACT_SOLUTION", "CONTROL_VARIATE", "SLEEP", "EFFICIENCY"):
        assert getattr(capabilities, name).why_not(point) in report


def test_the_summary_s_table_says_why_a_loaded_body_has_no_efficiency(capsys):
    print_summary(dataset(*thermal(), load=0.1, restitution=0.5), predictions=False)
    assert "No efficiency: Inelastic hits" in capsys.readouterr().out

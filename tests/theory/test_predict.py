import csv
import io
import json
import math
from dataclasses import asdict, replace

import pytest

from gpusim import InputError, Scan
from gpusim.theory import Point, critical_gamma_hat, mode, predict, predict_point
from tests.theory.cases import theory_command

FIRST_ORDER = {"first_order_velocity", "first_order_square_velocity"}
EXACT = {"exact_velocity", "exact_square_velocity", "exact_diffusion", "exact_heat_flow"}
SIMPLE = Point(mass=5, gamma_hat=0.05)


def test_predictions_are_in_the_scans_units():
    prediction, Gamma = predict_point(SIMPLE), 0.05 / SIMPLE.gamma
    drift = SIMPLE.asymmetry * SIMPLE.epsilon * SIMPLE.v0 * Gamma / (1 + Gamma) ** 2
    assert prediction.first_order_velocity == pytest.approx(drift)
    assert prediction.first_order_square_velocity == pytest.approx(0.8 / (1 + Gamma))
    assert prediction.exact_velocity == pytest.approx(0.01694710752239)
    assert prediction.exact_square_velocity == pytest.approx(0.3435375694094)


@pytest.mark.parametrize(
    ("point", "missing"),
    [
        (SIMPLE, set()),
        (Point(gamma_hat=-0.13), FIRST_ORDER),
        (Point(gamma_hat=-Point().gamma), FIRST_ORDER),
        (Point(kind="constant", force=-0.03), FIRST_ORDER | {"mode"}),
        (Point(kind="active-brownian", v_self=1), FIRST_ORDER | EXACT | {"mode"}),
        (Point(kind="active-brownian", v_self=0), set()),
        (Point(kind="depot", gamma_hat=-0.14, mass=300, theta=math.pi / 2), {"exact_diffusion"}),
        (Point(gamma_hat=-1e9), FIRST_ORDER | EXACT),
        (Point(gamma_hat=1e308), FIRST_ORDER | EXACT),
    ],
)
def test_each_value_is_a_number_or_has_a_reason(point, missing):
    values = asdict(predict_point(point))
    assert values.pop("exact_heat_flow_2") is None  # there is one reservoir
    assert values.pop("exact_gas_force") is None  # the body is not held
    assert set(values.pop("reasons")) == missing
    assert {name for name, value in values.items() if value is None} == missing
    assert all(math.isfinite(value) for value in values.values() if isinstance(value, float))


@pytest.mark.parametrize("gamma_hat", [0.05, -0.06])
@pytest.mark.parametrize("keys", [{"kind": "rayleigh-helmholtz", "omega": 0}, {"kind": "depot"}])
def test_drives_with_no_nonlinearity_are_the_simple_drive(keys, gamma_hat):
    simple = Point(gamma_hat=gamma_hat)
    assert predict_point(replace(simple, zeta=0, **keys)) == predict_point(simple)


def test_measured_friction_changes_the_first_order_but_not_the_exact_solution():
    ideal, measured = predict_point(SIMPLE), predict_point(SIMPLE, friction=0.075)
    assert measured.gamma == 0.075
    assert measured.first_order_square_velocity == pytest.approx(0.8 * 0.6)
    assert all(getattr(measured, name) == getattr(ideal, name) for name in EXACT)


@pytest.mark.parametrize("friction", [0, -1, math.nan, math.inf, "0.067"])
def test_friction_must_be_a_positive_number(friction):
    with pytest.raises(InputError, match="friction"):
        predict_point(SIMPLE, friction)


def test_body_is_active_below_the_critical_drive():
    depot = Point(kind="depot", gamma_hat=-0.06)
    assert (critical_gamma_hat(depot), mode(depot)) == (-depot.gamma, "active")
    assert (critical_gamma_hat(depot, 0.067), mode(depot, 0.067)) == (-0.067, "passive")
    dry = Point(kind="schienbein-gruler", gamma_hat=-0.001)
    assert (critical_gamma_hat(dry), mode(dry)) == (0, "active")
    assert critical_gamma_hat(Point(kind="constant", force=1)) is None


def test_scan_of_one_point_stands_for_that_point():
    assert predict_point(Scan(mass=[5], gamma_hat=0.05)) == predict_point(SIMPLE)
    with pytest.raises(InputError, match="2 grid points, over mass"):
        predict_point(Scan(mass=[5, 20]))


def test_dataset_lies_over_the_scans_axes():
    data = predict(Scan(mass=[20, 5], gamma_hat=[-0.13, 0.05]))
    assert data.exact_velocity.sel(mass=5, gamma_hat=0.05) == pytest.approx(0.01694710752239)
    assert data.exact_velocity.sel(mass=20, gamma_hat=-0.13) == pytest.approx(-14.00267443406)
    assert data.first_order_velocity.isnull().values.tolist() == [[True, False]] * 2
    assert (data.first_order_velocity.isnull() == (data.reason != "")).all()
    assert predict(Scan()).exact_square_velocity.item() == pytest.approx(0.2)


def test_json_has_the_parameters_and_then_the_predictions(capsys, tmp_path):
    path = tmp_path / "scan.toml"
    path.write_text("[drive]\ngamma_hat = [0.05, -0.13]\n")
    arguments = str(path), "--set", "mass=5", "--friction", "0.067", "--json"
    status, out, _ = theory_command(capsys, *arguments)
    passive, runaway = json.loads(out)
    expected = SIMPLE.parameters() | asdict(predict_point(SIMPLE, 0.067))
    expected["reasons"] = expected.pop("reasons")  # last
    assert (status, list(passive.items())) == (0, list(expected.items()))
    assert runaway["first_order_velocity"] is None
    assert "steady state" in runaway["reasons"]["first_order_velocity"]


def test_table_and_csv_show_the_same_point(capsys):
    _, table, _ = theory_command(capsys, "--set", "gamma_hat=-0.13")
    assert "-14 " in table
    assert "no first-order steady state" in table
    _, text, _ = theory_command(capsys, "--set", "gamma_hat=-0.13", "--csv")
    (row,) = csv.DictReader(io.StringIO(text))
    assert float(row["exact_velocity"]) == pytest.approx(-14.00267443406)
    assert row["first_order_velocity"] == ""


@pytest.mark.parametrize(
    "arguments", ["--friction -1", "--threshold 0", "--json --csv", "--set M=5", "none.toml"]
)
def test_bad_input_gets_one_message_and_status_2(capsys, arguments):
    status, out, error = theory_command(capsys, *arguments.split())
    assert (status, out, len(error.splitlines())) == (2, "", 1)

"""Tables, JSON and CSV."""

import csv
import io
import json
import math

import numpy as np
import pytest

from gpusim import InputError
from gpusim.cli import output
from gpusim.cli.output import print_rows, print_summary
from gpusim.messages import format_estimate
from tests.analysis.synthetic import dataset, thermal


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (0.003851, 0.000123, "0.00385(12)"),
        (-2.6515, 0.0187, "-2.651(19)"),
        (1.0, 0.0999, "1.00(10)"),
        (-1e-7, 0.0012, "0.0000(12)"),
        (3.21e-6, 4.5e-7, "3.21(45)e-6"),
        (12345.0, 678.0, "1.234(68)e4"),
        (1.0, 0.0, "1"),
    ],
)
def test_estimate_shows_two_digits_of_its_error(value, error, text):
    assert format_estimate(value, error) == text


def test_unknown_values_are_null_in_json_and_empty_in_csv(capsys):
    rows = [{"a": math.nan, "b": math.inf, "c": None, "warnings": ["x, y", "z"]}]
    print_rows(rows, as_json=True)
    assert json.loads(capsys.readouterr().out) == [{**rows[0], "a": None, "b": None}]
    print_rows(rows, as_csv=True)
    parsed = list(csv.DictReader(io.StringIO(capsys.readouterr().out)))
    assert parsed == [{"a": "", "b": "", "c": "", "warnings": "x, y | z"}]


def test_a_spreadsheet_takes_no_cell_for_its_own_formula(capsys):
    print_rows([{"formula": text, "a": -0.1} for text in ("-a*v", "+a", "a*v")], as_csv=True)
    assert capsys.readouterr().out.split()[1:] == ["(-a*v),-0.1", "(+a),-0.1", "a*v,-0.1"]


def test_json_and_csv_together_are_refused():
    with pytest.raises(InputError, match="--json and --csv"):
        print_rows([], as_json=True, as_csv=True)


def test_wide_table_is_never_cut(capsys):
    print_rows([{"text": "x" * 200, "hidden": 1}], columns=["text"])
    printed = capsys.readouterr().out
    assert "x" * 200 in printed
    assert "hidden" not in printed


@pytest.mark.parametrize("width", [80, 120])
def test_summary_fits_the_terminal_and_states_each_warning_once(width, capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", str(width))
    monkeypatch.setattr("sys.stdout.isatty", lambda: True)
    print_summary(dataset(*thermal(8, shape=(2, 2)), mass=[5, 20], gamma_hat=[0, 0.05]))
    printed = capsys.readouterr().out
    assert max(map(len, printed.splitlines())) <= width
    assert printed.count("few-replicas") == 1
    assert "gamma = 0.04843, the ideal reservoir's" in printed
    assert "0.01695" in printed  # the exact drift at mass 5
    assert "friction" in printed.partition("gamma = ")[0]


def test_unfinished_store_says_how_complete_it_is(capsys, caplog):
    position, velocity = thermal(shape=(2,))
    position[1, 32:] = np.nan
    print_summary(dataset(position, velocity, mass=[5, 20]), as_json=True, predictions=False)
    assert [row["complete"] for row in json.loads(capsys.readouterr().out)] == [1, 0.5]
    assert "75% complete: 1 of 2 points" in caplog.text


def test_large_scan_gets_predictions_only_when_asked(capsys, monkeypatch):
    monkeypatch.setattr(output, "MOST_POINTS_PREDICTED_UNASKED", 1)
    data = dataset(*thermal(shape=(2,)), mass=[5, 20])
    print_summary(data)
    assert "exact" not in capsys.readouterr().out
    print_summary(data, predictions=True)
    assert "exact" in capsys.readouterr().out

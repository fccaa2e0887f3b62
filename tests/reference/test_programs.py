"""The programs of this folder give its tables again, and owe nothing to gpusim."""

import re

import pytest

from tests.reference.__main__ import main
from tests.reference.tables import FOLDER, TABLES, ProgramError, read_rows, simulate
from tests.support.statistics import assert_agrees

# Relative, and set by the digits that are stored. Run times are good to 1%.
TOLERANCES = {
    "ideal_reservoir.csv": 1e-8,
    "ideal_diffusion.csv": 1e-8,
    "first_order.csv": 1e-10,
    "forces.csv": 1e-6,
    "ideal_motors.jsonl": 1e-6,
    "run_times.csv": 1e-2,
}
# Dry friction, a load against dry friction, and two unlike gases are among these.
CHEAP_ROWS = {
    "ideal_reservoir.csv": 33,
    "ideal_diffusion.csv": 1,
    "first_order.csv": 19,
    "forces.csv": 4,
    "ideal_motors.jsonl": 3,
    "run_times.csv": 1,
}
EVERY_SOLVED_ROW = [
    pytest.param(
        table, number, marks=pytest.mark.more if number == CHEAP_ROWS[table] else pytest.mark.slow
    )
    for table in TOLERANCES
    for number in range(1, len(read_rows(table)) + 1)
]


def simulated(table, number, time, feature, mark=pytest.mark.slow):
    return pytest.param(table, number, time, id=feature, marks=mark)


@pytest.mark.parametrize(("table", "number"), EVERY_SOLVED_ROW)
def test_a_solver_gives_its_row_again(table, number):
    row = read_rows(table)[number - 1]
    found = TABLES[table].solver(row)
    columns = found.keys() & row.keys()
    assert len(columns) >= 2
    for column in columns:
        assert found[column] == pytest.approx(row[column], rel=TOLERANCES[table], abs=1e-13)


@pytest.mark.parametrize(
    ("table", "number", "time"),
    [
        simulated("disk_reservoir.csv", 5, 4e4, "an active slider", pytest.mark.more),
        simulated("motors.jsonl", 11, 3e4, "a concave rotor among swimmers", pytest.mark.more),
        simulated("disk_reservoir.csv", 4, 1e6, "a weak drift and diffusion"),
        simulated("disk_reservoir.csv", 6, 1e5, "depot"),
        simulated("disk_reservoir.csv", 7, 1e5, "schienbein-gruler"),
        simulated("disk_reservoir.csv", 9, 4e5, "active-brownian"),
        simulated("disk_reservoir.csv", 10, 1e5, "a constant force"),
        simulated("motors.jsonl", 2, 2e5, "two gases, a rod and a load"),
        simulated("motors.jsonl", 4, 2e5, "inelastic hits"),
        simulated("motors.jsonl", 7, 4e5, "a free body"),
        simulated("motors.jsonl", 10, 1e5, "tumbling disks"),
        simulated("held_bodies.jsonl", 6, 1e5, "a held rotor"),
    ],
)
def test_the_simulation_gives_its_row_again(table, number, time):
    """The drift is told from zero, and every other result from one that is 30% off."""
    row = read_rows(table)[number - 1]
    found = simulate(row, time)
    for column, stored in row.items():
        if isinstance(stored, tuple):
            share = 1 if column == "mean_velocity" else 0.3
            assert_agrees(found[column], stored, resolving=share * stored[0])


def test_every_table_has_a_program():
    assert {path.name for path in FOLDER.iterdir() if path.suffix in (".csv", ".jsonl")} == {
        *TABLES
    }


def test_the_programs_import_nothing_from_gpusim_or_its_tests():
    for path in [FOLDER / "__main__.py", FOLDER / "tables.py", *FOLDER.glob("programs/*.py")]:
        imported = re.findall(r"^\s*(?:from|import) (\S+)", path.read_text(), re.MULTILINE)
        ours = [name for name in imported if name.startswith(("gpusim", "kernels", "tests"))]
        assert all(name.startswith("tests.reference") for name in ours), path


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ("", "first_order.csv      33 rows"),
        ("motors", " 3  damped_rotor"),
        ("first_order.csv 4", r"scaled_velocity +0.25 +0.25  [-+]\d"),
        pytest.param(
            "motors damped_rotor --time 100",
            r"mean_velocity +-0.00241922 \+- 0.00045 +\S+ \+- \S+  [-+]\d",
            marks=pytest.mark.more,
        ),
    ],
)
def test_the_command_lists_tables_and_rows_and_recomputes_one(capsys, arguments, expected):
    main(arguments.split())
    assert re.search(expected, capsys.readouterr().out)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("motor 1", 'no table "motor". The tables are disk_reservoir.csv'),
        ("motors 0", 'no row "0". Its rows are 1 to'),
        ("motors 1 --time -5", "must be positive"),
        ("forces 1 --time 5", "takes no --time"),
    ],
)
def test_the_command_says_what_is_wrong(capsys, arguments, message):
    with pytest.raises(SystemExit):
        main(arguments.split())
    assert message in capsys.readouterr().err


def test_a_missing_compiler_is_named(monkeypatch, tmp_path):
    monkeypatch.setenv("CC", str(tmp_path / "cc"))
    with pytest.raises(ProgramError, match="needs a C compiler"):
        simulate(read_rows("motors.jsonl")[0], 100)

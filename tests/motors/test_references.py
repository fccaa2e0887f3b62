"""Steady states, against programs that share no code with gpusim.

tests/reference/README.md describes the tables, and how to compute a row again.
"""

import pytest

import gpusim
from tests.motors.cases import measured, reference_motors
from tests.reference.drift import assert_drift_agrees, assert_no_false_drift, is_clear
from tests.support.statistics import assert_agrees

AMONG_DISKS, IDEAL = reference_motors("motors.jsonl"), reference_motors("ideal_motors.jsonl")

# Rows whose reference has no clear drift, each with a row that tests the drift of such a body.
# The other columns still test their drive and their gas.
STAND_INS = {
    "damped_rotor": "granular_gear",
    "rotor_in_two_gases": "gear_in_two_gases",
    "active_free": "damped_free",
    "inelastic_gas": "inelastic_slider",
}
# The time that it takes to tell a weak drift from zero, with some to spare.
TIME_AMONG_DISKS = {
    "two_triangles": 2e5,
    "triangle_and_rod": 2e5,
    "concave_slider": 3e5,
    "damped_free": 2e5,
    "triangle_among_swimmers": 2e5,
    "inelastic_slider": 2e5,
}
TIME_IF_IDEAL = {"two_triangles_heavy": 2e9, "dry_friction_rotor": 2.4e9}
# Sampling its drift would take a time of 2e11. The exact solution is held to it, and the other
# rotors and the inelastic sliders of forces.csv test the sampling.
TOO_SLOW_TO_SAMPLE = "granular_rotor"


def columns(row):
    return [name for name in row if name not in ("name", "keys")]


def test_each_row_has_a_clear_drift_or_a_stand_in_that_has():
    unclear = {name for name, row in AMONG_DISKS.items() if not is_clear(row["mean_velocity"])}
    assert unclear == STAND_INS.keys()
    assert set(STAND_INS.values()) <= AMONG_DISKS.keys() - unclear


@pytest.mark.parametrize(
    ("time", "resolving"),
    [
        pytest.param(1e5, 0.25, marks=pytest.mark.more),
        pytest.param(4e6, 0.05, marks=pytest.mark.slow),
    ],
)
@pytest.mark.parametrize("name", AMONG_DISKS)
def test_a_motor_among_disks_matches_the_reference(tested, tmp_path, name, time, resolving):
    """Each column to a share of itself, and the drift to that share of the rms velocity."""
    row, time = AMONG_DISKS[name], max(time, TIME_AMONG_DISKS.get(name, 0))
    clock = {"duration": time / 50, "sample_interval": 10, "burn_in": 200}
    found = measured(tested, tmp_path, **row["keys"], **clock, replicas=50)
    check_drift = assert_no_false_drift if name in STAND_INS else assert_drift_agrees
    speed = row["mean_square_velocity"][0] ** 0.5
    for column in columns(row):
        if column == "mean_velocity":
            check_drift(found(column), row[column], resolving=resolving * speed)
        else:
            assert_agrees(found(column), row[column], resolving=resolving * row[column][0])


@pytest.mark.parametrize("name", IDEAL)
def test_the_exact_solution_matches_the_reference(name):
    row = IDEAL[name]
    prediction = gpusim.theory.predict_point(gpusim.Scan(**row["keys"]))
    for column in columns(row):
        assert getattr(prediction, column) == pytest.approx(row[column], rel=1e-5)


@pytest.mark.parametrize(
    ("time", "resolving"),
    [
        pytest.param(1.2e9, 0.05, marks=pytest.mark.more),
        pytest.param(2e10, 0.0125, marks=pytest.mark.slow),
    ],
)
@pytest.mark.parametrize("name", IDEAL)
def test_the_sampled_ideal_reservoir_matches_the_reference(tested, tmp_path, name, time, resolving):
    row, time = IDEAL[name], max(time, TIME_IF_IDEAL.get(name, 0))
    clock = {"duration": time / 100, "sample_interval": time / 1e4}
    found = measured(tested, tmp_path, **row["keys"], **clock, model="ideal", replicas=100)
    drift, square = row["exact_velocity"], row["exact_square_velocity"]
    check_drift = assert_no_false_drift if name == TOO_SLOW_TO_SAMPLE else assert_drift_agrees
    check_drift(found("mean_velocity"), (drift, 0), resolving=resolving * square**0.5)
    assert_agrees(found("mean_square_velocity"), (square, 0), resolving=resolving * square)

    heats = [column for column in row if "heat_flow" in column]
    all_heat = sum(abs(row[column]) for column in heats)
    for column in heats:
        sampled = found(column.removeprefix("exact_"))
        assert_agrees(sampled, (row[column], 0), resolving=resolving * all_heat)

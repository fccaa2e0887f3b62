"""Steady states, against programs that share no code with gpusim.

motors.jsonl is from an all-pairs float64 simulation in C, with errors from 100 batches.
ideal_motors.jsonl is from a Galerkin solver of the master equation over surface elements.
"""

import pytest

import gpusim
from tests.motors.cases import measured, reference_motors
from tests.support.statistics import assert_agrees

AMONG_DISKS, IDEAL = reference_motors("motors.jsonl"), reference_motors("ideal_motors.jsonl")
SAMPLED = {"exact_velocity": "mean_velocity", "exact_square_velocity": "mean_square_velocity"}


def columns(row):
    return [name for name in row if name not in ("name", "keys")]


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
    row, clock = AMONG_DISKS[name], {"duration": time / 50, "sample_interval": 10, "burn_in": 200}
    found = measured(tested, tmp_path, **row["keys"], **clock, replicas=50)
    for column in columns(row):
        scale = (
            row["mean_square_velocity"][0] ** 0.5 if column == "mean_velocity" else row[column][0]
        )
        assert_agrees(found(column), row[column], resolving=resolving * scale)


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
    row, clock = IDEAL[name], {"duration": time / 100, "sample_interval": time / 1e4}
    found = measured(tested, tmp_path, **row["keys"], **clock, model="ideal", replicas=100)
    heats = [column for column in row if "heat_flow" in column]
    scales = {"exact_velocity": row["exact_square_velocity"] ** 0.5}
    scales |= dict.fromkeys(heats, sum(abs(row[column]) for column in heats))
    for column in columns(row):
        scale = scales.get(column, row[column])
        expected = row[column], 0
        assert_agrees(
            found(SAMPLED.get(column, column.removeprefix("exact_"))),
            expected,
            resolving=resolving * scale,
        )

"""The summary's columns, on datasets whose answers are known."""

import math
import tracemalloc

import numpy as np
import pytest

import gpusim
from gpusim.analysis import _point_data, summary_rows
from gpusim.analysis._averages import Ratio
from gpusim.model import Point
from tests.analysis.synthetic import dataset, thermal


def row_of(data, **options):
    (row,) = summary_rows(data, **{"predictions": False} | options)
    return row


def assert_same_to_rounding(row, other):
    for name, value in other.items():
        assert row[name] == (pytest.approx(value, rel=1e-10) if isinstance(value, float) else value)


def test_mean_velocity_and_its_error_are_taken_across_replicas():
    position, velocity = thermal()
    row = row_of(dataset(position, velocity))
    drifts = position[:, -1] / 40_000
    assert row["mean_velocity"] == pytest.approx(drifts.mean())
    assert row["mean_velocity_error"] == pytest.approx(drifts.std(ddof=1) / 8)
    unit = math.sqrt(4 / 20) * 0.1835436059 * math.sqrt(1 / 20)
    assert row["scaled_velocity"] == pytest.approx(drifts.mean() / unit)
    assert row["scaled_velocity_error"] == pytest.approx(row["mean_velocity_error"] / unit)


def test_totals_become_rates_in_the_papers_units():
    totals = {
        "square_velocity_integral": 8000,
        "drive_work": -400,
        "body_collisions": 800,
        "repeat_collisions": 200,
        "disk_collisions": 60_000,
        "virial": 3.2e6,
        "temperature_sum": 80 * 4.4,
    }
    row = row_of(dataset(*thermal(), totals=totals))
    expected = {
        "mean_square_velocity": 0.2,
        "drive_power": -0.01,
        "body_collision_rate": 0.02,
        "repeat_hit_fraction": 0.25,
        "disk_collision_rate": 0.015,
        "compressibility": 1.05,
        "reservoir_temperature": 4.4,
    }
    assert {name: row[name] for name in expected} == pytest.approx(expected)


def test_compressibility_without_a_thermostat_uses_the_kinetic_temperature():
    kT = np.linspace(5, 7, 64)
    totals = {"temperature_sum": 80 * kT, "virial": 0.5 * 2 * 200 * kT * 40_000}
    row = row_of(dataset(*thermal(), totals=totals, gamma_th=0))
    assert row["compressibility"] == pytest.approx(1.5)
    assert row["compressibility_error"] < 1e-9


def test_friction_is_given_for_undriven_points_only():
    undriven, driven = summary_rows(
        dataset(*thermal(shape=(2,)), gamma_hat=[0, 0.1]), predictions=False
    )
    assert undriven["friction"] == pytest.approx(4 / undriven["diffusion"])
    assert undriven["friction_error"] / undriven["friction"] == pytest.approx(
        undriven["diffusion_error"] / undriven["diffusion"]
    )
    assert driven["diffusion"] > 0
    assert driven["friction"] is None


def test_rod_has_no_scaled_velocity_and_ideal_reservoir_no_disk_columns():
    row = row_of(dataset(*thermal(), model="ideal", theta="90 deg"))
    for name in ("scaled_velocity", "compressibility", "reservoir_temperature"):
        assert row[name] is row[f"{name}_error"] is None


def test_one_replica_gives_values_without_errors():
    row = row_of(dataset(*thermal(replicas=1, samples=2001)))
    assert row["mean_square_velocity"] > 0
    assert row["diffusion"] > 0
    assert {row[name] for name in row if name.endswith("_error")} == {None}


def test_measured_friction_changes_gamma_and_first_order_but_no_measurement():
    data = dataset(*thermal(), gamma_hat=0.1)
    ideal, measured = (row_of(data, predictions=True, friction=f) for f in (None, 0.05))
    assert (ideal["gamma"], ideal["gamma_source"]) == (Point().gamma, "Eq. 6")
    assert (measured["gamma"], measured["gamma_source"]) == (0.05, "measured")
    assert measured["scaled_gamma_hat"] == pytest.approx(2)
    assert measured["first_order_square_velocity"] == pytest.approx(0.2 / 3)
    assert {name for name in ideal if ideal[name] != measured[name]} == {
        *("gamma", "gamma_source", "scaled_gamma_hat"),
        *("first_order_velocity", "first_order_square_velocity"),
    }


@pytest.mark.parametrize("friction", [0, -1, math.nan, math.inf, "0.06", True])
def test_friction_must_be_a_positive_number(friction):
    with pytest.raises(gpusim.InputError, match="friction"):
        gpusim.summarize(dataset(*thermal()), friction)


def test_unfinished_replicas_count_by_their_measured_time():
    position, velocity = thermal(replicas=4000)
    position += 0.5 * 500 * np.arange(81)
    for values in (position, velocity):
        values[1000:2000, 21:] = values[2000:2500, 1:] = values[2500:] = np.nan
    row = row_of(dataset(position, velocity))
    assert (row["replicas"], row["complete"]) == (2000, 1250 / 4000)
    assert row["mean_velocity_error"] == pytest.approx(math.sqrt(150 / 5e7), rel=0.1)
    assert abs(row["mean_velocity"] - 0.5) < 4 * row["mean_velocity_error"]
    assert abs(row["diffusion"] - 75) < 4 * row["diffusion_error"] < 5


def test_samples_that_ran_ahead_of_the_totals_are_ignored():
    position, velocity = thermal()
    saved = dataset(np.where(np.arange(81) < 41, position, np.nan), velocity)
    ahead = saved.assign(position=(("replica", "time"), position))
    assert row_of(ahead) == row_of(saved)


def test_point_that_has_not_started_has_parameters_and_no_estimates():
    row = row_of(dataset(*np.full((2, 16, 81), np.nan), mass=5))
    assert (row["mass"], row["replicas"], row["complete"]) == (5, 0, 0)
    assert row["mean_velocity"] is row["diffusion"] is None


def test_point_that_met_its_target_is_complete_below_the_cap():
    position, velocity = thermal()
    position[32:] = np.nan
    data = dataset(position, velocity, target_error=0.1)
    assert row_of(data.assign(final_replicas=32.0))["complete"] == 1
    assert row_of(data.assign(final_replicas=np.nan))["complete"] == 0.5


def test_selections_give_the_matching_part_of_the_summary():
    data = dataset(*thermal(shape=(2, 2)), mass=[5, 20], kind=["simple", "depot"])
    whole = gpusim.summarize(data, predictions=False)
    assert whole.mean_velocity.dims == ("mass", "kind")
    for selection in ({"mass": 20}, {"mass": [20, 5], "kind": "depot"}):
        assert gpusim.summarize(data.sel(selection), predictions=False).identical(
            whole.sel(selection)
        )
    assert gpusim.summarize(data.transpose(), predictions=False).identical(whole)


def test_selected_replicas_summarize_like_a_smaller_run():
    position, velocity = thermal()
    data = dataset(position, velocity)
    for selection, count in ((slice(20), 20), (0, 1)):
        smaller = dataset(position[:count], velocity[:count])
        assert_same_to_rounding(row_of(data.isel(replica=selection)), row_of(smaller))


def test_thinned_times_still_give_diffusion():
    row = row_of(dataset(*thermal(replicas=1000)).isel(time=slice(None, None, 2)))
    assert abs(row["diffusion"] - 75) < 4 * row["diffusion_error"] < 10


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda data: data.sel(mass=5, drop=True), "mass"),
        (lambda data: data.drop_vars("virial"), "virial"),
        (lambda data: data.isel(time=[0, 1, 5]), "evenly spaced"),
        (lambda data: data.position, "DataArray"),
    ],
)
def test_dataset_that_lacks_what_is_needed_is_refused(spoil, message):
    with pytest.raises(gpusim.InputError, match=message):
        gpusim.summarize(spoil(dataset(*thermal(shape=(2,)), mass=[5, 20])), predictions=False)


def test_size_of_the_blocks_does_not_change_the_summary(monkeypatch):
    data = dataset(*thermal(), gamma_hat=0.1)
    whole = row_of(data)
    monkeypatch.setattr(_point_data, "READ_REPLICAS", 7)
    assert_same_to_rounding(row_of(data), whole)


def test_memory_does_not_grow_with_replicas():
    def peak(replicas):
        data = dataset(*thermal(replicas, samples=21), gamma_hat=0.1)
        tracemalloc.start()
        row_of(data)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    assert peak(100_000) < 1.2 * peak(10_000)


def test_small_spread_about_a_large_mean_is_not_lost_to_rounding():
    values = np.random.default_rng(0).normal(size=(100, 1))
    ratio = Ratio(1)
    for block in np.split(1e9 + values, 4):
        ratio.add(block)
    assert ratio.error[0] == pytest.approx(values.std(ddof=1) / 10, rel=1e-5)


def test_points_read_together_match_points_read_alone(monkeypatch):
    data = dataset(*thermal(16, shape=(3, 2)), mass=[5, 10, 20], gamma_hat=[0, 0.1])
    summaries = []
    for room in (16, 64):
        monkeypatch.setattr(_point_data, "READ_REPLICAS", room)
        summaries.append(gpusim.summarize(data, predictions=False))
    assert summaries[0].identical(summaries[1])
    np.testing.assert_allclose(summaries[1].mean_velocity, data.displacement.mean("replica") / 4e4)

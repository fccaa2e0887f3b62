"""Averages under forces that depend on time, from runs of the ideal reservoir."""

import math
import re

import numpy as np
import pytest

import gpusim
from gpusim.analysis import mean_squared_displacement, summary_rows, velocity_histogram
from tests.analysis.synthetic import dataset, ornstein_uhlenbeck, thermal
from tests.support.statistics import assert_agrees

ROD = {"theta": "90 deg"}
AVERAGES = ("mean_velocity", "mean_square_velocity", "drive_power", "body_collision_rate")


@pytest.fixture
def run(tmp_path_factory):
    def simulate(formula, **keys):
        scan = gpusim.Scan(formula=formula, **{"model": "ideal", "mass": 5, "replicas": 64} | keys)
        return gpusim.run(scan, tmp_path_factory.mktemp("run"), backend="cpu", progress=False)

    return simulate


def summary(data):
    (row,) = summary_rows(data, predictions=False)
    return row


def codes(row):
    return [text.partition(":")[0] for text in row["warnings"]]


def estimate(row, name):
    return row[name], row[f"{name}_error"]


def advice(row):
    (text,) = (text for text in row["warnings"] if text.startswith("period:"))
    return {key: float(value) for key, value in re.findall(r"(\w+) = (\S+)", text)}


def histogram_mean(data):
    histogram = velocity_histogram(data, bins=200)
    return (histogram.density * histogram.width * histogram.velocity).sum(skipna=False).item()


def rocked(period, replicas=200, samples=81, **keys):
    """Thermal samples, plus the velocity sin(2 pi t / period). D is 75, and there is no drift."""
    position, velocity = thermal(replicas, samples)
    phase = 2 * math.pi * 500 * np.arange(samples) / period
    position = position + period / (2 * math.pi) * (1 - np.cos(phase))
    return position, velocity + np.sin(phase), {"formula": f"0.05*sin(2*pi*t/{period})", **keys}


@pytest.mark.parametrize(
    "formula",
    ["0.3*sin(0.001*t)", "0.3*sign(sin(0.001*t))", "0.2*sin(0.001*t) + 0.2*cos(0.001*sqrt(2)*t)"],
)
def test_rod_does_not_drift_when_the_run_ends_in_mid_period(run, formula):
    data = run(formula, **ROD)
    over_the_run = data.displacement.mean().item() / 40_000
    for name in ("mean_velocity", "plain_mean_velocity"):
        assert_agrees(estimate(summary(data), name), (0, 0), resolving=over_the_run)


def test_every_average_is_that_of_whole_periods(run):
    """The run holds 3.13 periods, and the other one 4."""
    keys = {"formula": "0.1 + 0.3*cos(0.001*t)", "load": -0.02, "replicas": 1000}
    data = run(**keys, duration=19_680, sample_interval=240)
    cut = summary(data)
    whole = summary(run(**keys, duration=8000 * math.pi, sample_interval=8000 * math.pi / 81))
    totals = ("displacement", "square_velocity_integral", "drive_work", "body_collisions")
    for name, total in zip(AVERAGES, totals, strict=True):
        bias = data[total].mean().item() / 19_680 - whole[name]
        assert_agrees(estimate(cut, name), estimate(whole, name), resolving=bias)
    bias = data.heat_sum.mean().item() / 19_680 - whole["heat_flow"]
    assert_agrees(estimate(cut, "heat_flow"), estimate(whole, "heat_flow"), resolving=bias)
    assert cut["efficiency"] == pytest.approx(0.02 * cut["mean_velocity"] / cut["drive_power"])
    assert codes(cut) == codes(whole) == []


def test_diffusion_leaves_out_the_motion_that_a_sine_forces(run):
    data = run("0.3*sin(0.01*t)", replicas=32, duration=20_000)
    assert_agrees(estimate(summary(data), "diffusion"), (112, 2), resolving=203 - 112)


def test_diffusion_that_changes_with_the_phase_is_averaged_over_whole_periods():
    steps = np.random.default_rng(0).normal(size=(1000, 100))
    steps *= np.sqrt(2 * 500 * (1 + 0.9 * np.sin(2 * math.pi * (np.arange(100) + 0.5) / 40)))
    position = np.pad(steps.cumsum(axis=1), ((0, 0), (1, 0)))
    data = dataset(position, thermal(1000, 101)[1], formula="-0.1*v*sin(2*pi*t/20000)")
    assert_agrees(estimate(summary(data), "diffusion"), (1, 0), resolving=0.9 * 2 / (5 * math.pi))


def test_squared_displacement_is_taken_about_the_mean_path():
    *samples, keys = rocked(7300, replicas=1000)
    curve = mean_squared_displacement(dataset(*samples, **keys))
    exact = 150 * (curve.lag + 300 * np.expm1(-curve.lag / 300))
    assert (abs(curve.msd - exact) < 4 * curve.msd_error).all()
    assert (curve.msd_error < 0.05 * exact).all()


def test_few_replicas_give_an_unbiased_diffusion_about_their_own_mean_path():
    samples = ornstein_uhlenbeck(np.random.default_rng(0), 3, 4001, 500, 300)
    found = summary(dataset(*samples, formula="exp(-t^2)"))["diffusion"]
    assert found == pytest.approx(75, rel=0.15)  # four errors; uncorrected, it is a third too low


def test_samples_at_one_phase_give_no_distribution_but_the_advised_ones_do(run, caplog):
    data = run("0.3*sin(2*pi*t/500)")
    row = summary(data)
    assert math.isnan(histogram_mean(data))
    assert velocity_histogram(data).attrs["warnings"] == row["warnings"]
    assert "withheld: P(v)." in caplog.text
    assert_agrees(estimate(row, "mean_velocity"), (-0.36, 0.005), resolving=0.36)
    # Four errors of a mean of 64 * 82 samples, which scatter by 0.9 about their phase's mean.
    assert histogram_mean(run("0.3*sin(2*pi*t/500)", **advice(row))) == pytest.approx(
        -0.36, abs=0.05
    )


def test_distribution_counts_every_phase_alike_unless_one_time_is_selected():
    *samples, keys = rocked(16_100)
    data = dataset(*samples, **keys)
    assert samples[1].mean() > 0.1
    assert histogram_mean(data) == pytest.approx(0, abs=0.02)
    assert histogram_mean(data.sel(time=[4000])) == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize(
    ("formula", "withheld"),
    [
        ("0.3*sin(0.0001*t)", (*AVERAGES, "scaled_velocity", "diffusion")),  # under one period
        ("0.3*sin(2*pi*t/503)", ("mean_velocity",)),  # samples in half of the phases
        ("0.3*sin(2*pi*t/3000)", ("mean_square_velocity",)),  # at six phases
        ("0.5*max(sign(cos(0.001*t) - 0.999), 0)", ("drive_power",)),  # between the pulses
        ("0.2*sin(0.01*t) + 0.2*sin(0.0101*t)", ("mean_square_velocity",)),  # under one beat
        ("0.3*sign(sin(0.003*t)) + 0.1*sin(0.003*sqrt(3)*t)", ("drive_power",)),
    ],
)
@pytest.mark.more
def test_what_the_samples_cannot_put_right_is_withheld_until_the_advice_is_followed(
    run, formula, withheld
):
    row = summary(run(formula))
    assert [row[name] for name in withheld] == [None] * len(withheld)
    advised = summary(run(formula, **advice(row)))
    assert None not in [advised[name] for name in (*AVERAGES, "diffusion")]
    assert codes(advised) == []


def test_counts_among_disks_are_withheld_in_mid_period_and_their_temperature_at_one_phase():
    def row(period):
        *samples, keys = rocked(period)
        counts = np.random.default_rng(0).poisson(1e5, 200)
        totals = dict.fromkeys(("disk_collisions", "temperature_sum"), counts)
        return summary(dataset(*samples, totals=totals, **keys))

    assert row(7300)["disk_collision_rate"] is None
    assert row(500)["reservoir_temperature"] is None
    assert None not in (row(500)["disk_collision_rate"], row(40_000 / 3)["reservoir_temperature"])


def test_unfinished_replicas_and_selected_times_are_each_put_right():
    position, velocity, keys = rocked(7300, replicas=600)
    position[200:, 67:] = velocity[200:, 67:] = np.nan
    data = dataset(position, velocity, **keys)
    over_the_run = (data.displacement.sum() / data.measured_time.sum()).item()
    for part in (data, data.isel(time=slice(5, None, 2))):
        row = summary(part)
        assert_agrees(estimate(row, "mean_velocity"), (0, 0), resolving=over_the_run)
        assert_agrees(estimate(row, "diffusion"), (75, 0), resolving=25)


@pytest.mark.parametrize("samples", [0, 1, 3])
def test_drift_is_withheld_when_too_few_times_are_selected_to_put_it_right(samples):
    *paths, keys = rocked(7300)
    assert summary(dataset(*paths, **keys).isel(time=slice(samples)))["mean_velocity"] is None


def test_one_pulse_gives_the_drift_of_the_run_and_no_diffusion_of_its_own():
    position, velocity = thermal(replicas=500, samples=17)
    position[:, 3:] += 912
    data = dataset(position, velocity, formula="25*(sign(t-1003)-sign(t-1004))", model="ideal")
    row = summary(data)
    assert row["mean_velocity"] == pytest.approx(position[:, -1].mean() / 8000)
    assert_agrees(estimate(row, "diffusion"), (75, 0), resolving=912**2 / 16_000)
    assert codes(row) == []


def test_rare_reversals_are_flagged_under_a_weak_sine(run):
    data = run("(0.13-0.01*v^2)*v + 0.001*sin(2*pi*t/500)", mass=100)
    assert "rare-reversals" in codes(summary(data))

"""run_times.csv comes from an unrelated Markov chain on two grids, extrapolated; good to 1%."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import erfcx

from gpusim import InputError, Scan
from gpusim.theory import Point, _run_times, exact, predict, predict_point
from tests.support.statistics import assert_agrees, reference_rows
from tests.theory.cases import IRREGULAR, ROD, half_disk, row_id, theory_command

NAMES = FORWARD, BACKWARD = "exact_forward_run_time", "exact_backward_run_time"
ACTIVE = Point(kind="rayleigh-helmholtz", mass=50, gamma_hat=-0.1)


def run_times(point, threshold):
    prediction = predict_point(point, threshold=threshold)
    return prediction.exact_forward_run_time, prediction.exact_backward_run_time


def simulated_run_times(point, threshold, friction, hold, replicas=4000, steps=2000):
    """Each with its error, hit by hit, under the force load - friction * sign(v - hold)."""
    random, polygon = np.random.default_rng(1), point.polygon
    fastest = 10.0  # closing speed; candidate hits are accepted in proportion to theirs
    perimeter, ratio = polygon.lengths.sum(), point.disk_mass / point.mass
    v, is_forward = np.zeros(replicas), np.zeros(replicas, bool)
    times, ends = np.zeros((2, 2, replicas))
    for step in range(steps):
        if step == steps // 4:
            times[:] = ends[:] = 0
        wait = random.exponential(1 / (point.density * perimeter * fastest), replicas)
        acceleration = (point.load - friction * np.where(v < hold, -1, 1)) / point.mass
        moved = np.clip(v + acceleration * wait, np.minimum(v, hold), np.maximum(v, hold))
        goal = np.where(is_forward, -threshold, threshold)
        arrives = moved / goal >= 1
        before = np.where(arrives, (goal - v) / acceleration, wait)
        times += np.where([is_forward, ~is_forward], before, wait - before)
        ends += [arrives & is_forward, arrives & ~is_forward]
        is_forward ^= arrives

        normal = random.choice(polygon.normals[:, 0], replicas, p=polygon.lengths / perimeter)
        closing = moved * normal - random.normal(0, point.disk_speed, replicas)
        kick = (1 + point.restitution) * ratio * normal * closing / (1 + ratio * normal**2)
        v = moved - kick * (random.uniform(0, fastest, replicas) < closing)
        arrives = np.where(is_forward, -v, v) >= threshold
        ends += [arrives & is_forward, arrives & ~is_forward]
        is_forward ^= arrives
    means = times.sum(axis=1) / ends.sum(axis=1)
    errors = np.std(times - means[:, None] * ends, axis=1) * math.sqrt(replicas) / ends.sum(axis=1)
    return list(zip(means, errors, strict=True))


@pytest.mark.parametrize("row", reference_rows("run_times.csv"), ids=row_id)
def test_run_times_match_the_reference(row):
    scan = Scan(**{key: row[key] for key in ("kind", "mass", "gamma_hat", "theta") if key in row})
    forward, backward = run_times(scan, row["threshold"])
    assert forward == pytest.approx(row["forward_run_time"], rel=0.01)
    assert backward == pytest.approx(row["backward_run_time"], rel=0.01)
    assert forward / (forward + backward) == pytest.approx(1 - exact(scan).cdf(0), rel=0.003)


@pytest.mark.parametrize(
    ("friction", "hold", "keys"),
    [
        pytest.param(0.1, 0.5, {}, id="held-at-the-threshold", marks=pytest.mark.more),
        pytest.param(0.1, -0.5, {}, id="held-at-minus-the-threshold", marks=pytest.mark.more),
        pytest.param(0.02, -1.0, {}, id="carried-over-the-threshold", marks=pytest.mark.more),
        pytest.param(0.1, 0.0, {"load": 0.07, "restitution": 0.6}, id="dry-loaded-inelastic"),
    ],
)
def test_run_times_match_a_simulation_hit_by_hit(friction, hold, keys):
    point = Point(mass=5, formula=f"-{friction}*sign(v - ({hold}))", **keys)
    simulated = simulated_run_times(point, 0.5, friction, hold)
    for measured, time in zip(simulated, run_times(point, 0.5), strict=True):
        assert_agrees(measured, (time, 0), resolving=0.1 * time)


def test_a_rod_runs_as_long_either_way():
    forward, backward = run_times(replace(ACTIVE, theta=ROD, mass=400), 1)
    assert forward > 1e20
    assert forward == pytest.approx(backward, rel=1e-6)


def test_the_share_of_forward_runs_keeps_its_digits_when_it_is_tiny():
    point = replace(ACTIVE, mass=1000)
    forward, backward = run_times(point, 1)
    v = np.linspace(0, 4, 4001)
    share = np.trapezoid(exact(point).pdf(v), v)
    assert share < 1e-60
    assert forward / (forward + backward) == pytest.approx(share, rel=1e-5, abs=0)


def test_a_heavy_body_s_run_against_a_load_is_a_diffusive_passage():
    # A heavy body is an Ornstein-Uhlenbeck process, whose mean passage time is a known integral.
    point, threshold = Point(mass=1e6, theta=ROD), 6
    point = replace(point, load=-9 * point.gamma * point.v0)
    passage = quad(lambda nu: erfcx((nu + 9) / math.sqrt(2)), -threshold, threshold)[0]
    forward, backward = run_times(point, threshold * point.v0)
    assert backward > 1e20 * forward
    assert forward == pytest.approx(
        math.sqrt(math.pi / 2) * passage * point.mass / point.gamma, rel=0.01
    )


def test_a_mirrored_body_under_the_opposite_load_swaps_its_run_times():
    # The load makes one run so much the rarer that rounding could swamp it.
    point = replace(ACTIVE, mass=200, vertices=IRREGULAR, load=0.05, restitution=0.7)
    mirrored = replace(point, vertices=tuple((-x, y) for x, y in IRREGULAR[::-1]), load=-0.05)
    forward, backward = run_times(point, 1)
    assert forward > 1e20 * backward
    assert run_times(mirrored, 1) == pytest.approx((backward, forward), rel=1e-6)


@pytest.mark.more
def test_a_threshold_far_in_the_tail_is_reached_at_the_rate_of_single_hits():
    # A rod as heavy as a disk takes that disk's velocity. It passes S = 13 thermal speeds at the
    # flux of such disks, averaged over its own Maxwellian, and a second hit brings it back.
    point, speed = Point(mass=1, theta=ROD, kT=1), 13
    rate = point.density * point.width * math.exp(-(speed**2) / 2) / math.sqrt(2 * math.pi)
    assert run_times(point, speed) == pytest.approx((1 / rate, 1 / rate), rel=1e-6)


@pytest.mark.more
def test_the_share_of_forward_runs_holds_for_a_body_with_many_sides():
    point = replace(ACTIVE, mass=10, vertices=half_disk(60))
    forward, backward = run_times(point, 1)
    assert forward / (forward + backward) == pytest.approx(1 - exact(point).cdf(0), rel=0.01)


@pytest.mark.parametrize(
    ("point", "threshold", "missing", "words"),
    [
        (Point(formula="-x"), 1, NAMES, "depends on x"),
        (ACTIVE, 100, NAMES, "too rare"),
        (ACTIVE, 1e300, NAMES, "too many thermal speeds"),
        (Point(mass=500, gamma_hat=-0.13), 1, [BACKWARD], "largest floating-point number"),
    ],
)
def test_a_missing_run_time_has_a_reason(point, threshold, missing, words):
    prediction = predict_point(point, threshold=threshold)
    assert [name for name in NAMES if getattr(prediction, name) is None] == list(missing)
    assert all(words in prediction.reasons[name] for name in missing)


def test_run_times_that_change_with_the_mesh_are_withheld(monkeypatch):
    crude = [each._replace(degree=1, fineness=each.fineness / 4) for each in _run_times.RESOLUTIONS]
    monkeypatch.setattr(_run_times, "RESOLUTIONS", crude[:2])
    monkeypatch.setattr(_run_times, "LEVER_COUNTS", _run_times.LEVER_COUNTS[:2])
    assert "did not converge" in predict_point(ACTIVE, threshold=0.987).reasons[FORWARD]


@pytest.mark.parametrize("threshold", [0, -1, math.nan, math.inf, "1", True, [1]])
def test_threshold_must_be_a_positive_speed(threshold):
    with pytest.raises(InputError, match="threshold must be a positive speed"):
        predict(Scan(), threshold=threshold)


def test_only_a_threshold_adds_the_columns(capsys):
    scan, expected = Scan(kind="rh", mass=[10, 50], gamma_hat=-0.1), run_times(ACTIVE, 1)
    data = predict(scan, threshold=1)
    assert data.drop_vars(NAMES).identical(predict(scan))
    assert tuple(data[name].sel(mass=50) for name in NAMES) == expected

    settings = ["--set", "kind=rh", "--set", "mass=50", "--set", "gamma_hat=-0.1"]
    (plain,) = json.loads(theory_command(capsys, *settings, "--json")[1])
    (row,) = json.loads(theory_command(capsys, *settings, "--json", "--threshold", "1")[1])
    assert tuple(row.pop(name) for name in NAMES) == expected
    assert row == plain
    assert f"{expected[1]:.4g}" in theory_command(capsys, *settings, "--threshold", "1")[1]


@pytest.mark.parametrize("name", [FORWARD, "threshold"])
def test_a_constant_named_like_a_column_keeps_its_meaning(capsys, tmp_path, name):
    path = tmp_path / "scan.toml"
    path.write_text(f'[drive]\nformula = "-{name}*v"\nparameters.{name} = [0.01, 0.02]\n')
    backward = run_times(Point(gamma_hat=0.02), 0.5)[1]
    data = predict(Scan.from_file(path), threshold=0.5)
    assert data[name].values.tolist() == [0.01, 0.02]
    assert data[BACKWARD][1] == pytest.approx(backward)
    rows = json.loads(theory_command(capsys, str(path), "--json", "--threshold", "0.5")[1])
    assert [row[name] for row in rows] == [0.01, 0.02]
    assert rows[1][BACKWARD] == pytest.approx(backward)

"""ideal_reservoir.csv and ideal_diffusion.csv come from an unrelated Galerkin solver."""

import math
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid
from scipy.stats import norm

from gpusim.theory import NoPredictionError, Point, _exact, exact, first_order, kramers_moyal
from tests.theory.cases import (
    HOUSE,
    IRREGULAR,
    ROD,
    half_disk,
    reference_rows,
    row_id,
    scaled_point,
)

KINDS = ["simple", "rayleigh-helmholtz", "depot", "schienbein-gruler"]


def moments(point):
    solution = exact(point)
    return solution.moment(1), solution.moment(2), solution.diffusion


@pytest.mark.parametrize("row", reference_rows("ideal_reservoir.csv"), ids=row_id)
def test_moments_match_the_reference(row):
    solution = exact(
        Point(kind=row["drive"], mass=row["mass"], gamma_hat=row["gamma_hat"], theta=row["theta"])
    )
    assert solution.moment(1) == pytest.approx(row["mean_velocity"], rel=1e-6)
    assert solution.moment(2) == pytest.approx(row["mean_square_velocity"], rel=1e-6)


@pytest.mark.parametrize("row", reference_rows("ideal_diffusion.csv"), ids=row_id)
def test_diffusion_matches_the_reference(row):
    solution = exact(Point(mass=row["mass"], theta=row["theta"]))
    assert solution.diffusion == pytest.approx(row["D"], rel=1e-6)


@pytest.mark.parametrize(("mass", "atom"), [(5, 0.796), (20, 0.604), (100, 0.328)])
def test_dry_friction_holds_the_body_at_rest(mass, atom):
    solution = exact(Point(kind="schienbein-gruler", mass=mass, gamma_hat=0.29))
    assert solution.atom == pytest.approx(atom, abs=5e-4)
    assert solution.cdf(0) - solution.cdf(-1e-12) == pytest.approx(solution.atom)
    v = np.linspace(-8, 8, 40_000)
    assert np.trapezoid(solution.pdf(v), v) == pytest.approx(1 - solution.atom, rel=1e-4)


@pytest.mark.parametrize(
    "keys",
    [
        {"mass": 0.5},
        {"mass": 1, "theta": ROD},
        {"mass": 1000, "theta": 0.03, "kT": 0.2},
        {"mass": 6, "disk_mass": 2, "vertices": IRREGULAR, "disks": 3000},
    ],
)
def test_undriven_body_is_maxwellian(keys):
    point = Point(**keys)
    solution, v = exact(point), np.linspace(-5, 5, 41) * point.v0
    assert solution.pdf(v) == pytest.approx(norm.pdf(v, scale=point.v0), rel=1e-5)
    assert solution.cdf(v) == pytest.approx(norm.cdf(v, scale=point.v0), abs=1e-8)
    expected = [1, 0, point.v0**2, 3 * point.v0**4]
    assert [solution.moment(order) for order in (0, 1, 2, 4)] == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize(
    "point",
    [
        scaled_point("simple", 40, mass=1),
        scaled_point("simple", -3, mass=1000, theta=0.05),
        scaled_point("rayleigh-helmholtz", -4, Omega=2, mass=2, theta=1.5, kT=30),
        scaled_point("rayleigh-helmholtz", -3, Omega=0.001, mass=1000),
        scaled_point("depot", -3, Z=0.2, mass=10, vertices=IRREGULAR, disks=900),
        scaled_point("schienbein-gruler", -5, mass=1, theta=0.1),
        scaled_point("constant", -2, mass=4),
    ],
    ids=lambda point: f"{point.kind}-{point.mass}",
)
def test_force_and_power_balance(point):
    solution = exact(point)
    mean, square = solution.moment(1) / point.v0, solution.moment(2) / point.v0**2
    spread = math.sqrt(square - mean**2)
    # P piles up where the drive vanishes, so the bins close in on those points.
    top_speed = math.sqrt(abs(point.gamma_hat) / point.omega) / point.v0 if point.omega else 0
    near = np.outer([-1, 1], np.geomspace(1e-8, 0.1, 100)).ravel()
    piles = np.add.outer([-top_speed, 0, top_speed], near)
    edges = np.union1d(mean + spread * np.sinh(np.linspace(-4.5, 4.5, 2500)), piles)
    weights, nu = np.diff(solution.cdf(edges * point.v0)), (edges[1:] + edges[:-1]) / 2
    force, noise = kramers_moyal(point, 1, nu), kramers_moyal(point, 2, nu)
    assert abs(weights @ force) < 2e-3 * weights @ abs(force)
    assert weights @ noise == pytest.approx(-2 * weights @ ((nu - mean) * force), rel=2e-3)
    assert weights @ nu == pytest.approx(mean, abs=1e-3 * spread)


@pytest.mark.parametrize(("kind", "Gamma"), list(zip(KINDS, [1, -2, -1.5, 1], strict=True)))
def test_heavy_body_tends_to_first_order(kind, Gamma):
    errors = []
    for mass in (100, 1e6):
        point = scaled_point(kind, Gamma, Omega=0.3, Z=0.3, mass=mass)
        solution, theory = exact(point), first_order(point)
        errors.append(abs(solution.moment(1) / point.v0 / theory.moment(1) - 1))
    assert errors[1] < min(errors[0] / 50, 0.01)

    # In that limit D is the Fokker-Planck equation's.
    nu = np.linspace(0, 6 if kind != "depot" else 9, 20_001)[::-1]
    flux = cumulative_trapezoid(nu * theory.p0(nu), nu, initial=0)
    diffusion = -2 * np.trapezoid(flux**2 / theory.p0(nu), nu) * point.kT / point.gamma
    assert solution.diffusion == pytest.approx(diffusion, rel=3e-3)


@pytest.mark.parametrize(
    ("kind", "Gamma", "body", "drift", "diffusion"),
    [
        (
            "schienbein-gruler",
            2,
            {"mass": 3, "vertices": IRREGULAR},
            (-0.01544, 2e-4),
            (6.495, 0.028),
        ),
        ("schienbein-gruler", -1, {"mass": 2, "theta": 0.4}, (-1.4602, 0.002), (573.3, 4.8)),
        ("constant", -2, {"mass": 1, "vertices": half_disk(100)}, (-3.8373, 9e-4), (133.29, 0.52)),
    ],
)
def test_light_driven_bodies_match_monte_carlo(kind, Gamma, body, drift, diffusion):
    """Values and standard errors of an unrelated hit-by-hit simulation, 3e8 time units each."""
    solution = exact(scaled_point(kind, Gamma, **body))
    assert solution.moment(1) == pytest.approx(drift[0], abs=4 * drift[1])
    assert solution.diffusion == pytest.approx(diffusion[0], abs=4 * diffusion[1])


def test_weak_force_obeys_the_einstein_relation():
    point = Point(kind="constant", mass=2, vertices=IRREGULAR)
    forward, backward = (exact(replace(point, force=force)).moment(1) for force in (1e-4, -1e-4))
    mobility = (forward - backward) / 2e-4
    assert mobility * point.kT == pytest.approx(exact(point).diffusion, rel=1e-6)


def test_results_scale_with_temperature_density_and_mass():
    base = moments(scaled_point("depot", -2, Z=0.1))
    keys = {"kT": 4 * 18, "disk_mass": 2, "mass": 40, "disks": 1000}  # v0 times 3, hits times 15
    expected = 3 * base[0], 9 * base[1], 9 / 15 * base[2]
    assert moments(scaled_point("depot", -2, Z=0.1, **keys)) == pytest.approx(expected, rel=1e-7)


def test_mirrored_body_drifts_the_other_way():
    point = scaled_point("schienbein-gruler", 2, vertices=IRREGULAR)
    mean, square, diffusion = moments(point)
    mirrored = replace(point, vertices=tuple((-x, y) for x, y in IRREGULAR))
    assert moments(mirrored) == pytest.approx((-mean, square, diffusion), rel=1e-7)


@pytest.mark.parametrize("tilt", [0, 1e-9])
def test_edges_almost_along_x_change_nothing(tilt):
    house = tuple((x, y * (1 + tilt * x)) for x, y in HOUSE)
    point = Point(kind="schienbein-gruler", gamma_hat=0.1, mass=5)
    assert moments(replace(point, vertices=house)) == pytest.approx(moments(point), rel=1e-6)


@pytest.mark.parametrize("mass", [300, 1000])
def test_diffusion_across_a_high_barrier_is_refused_but_the_moments_are_not(mass):
    point = Point(kind="rayleigh-helmholtz", gamma_hat=-0.14, mass=mass, theta=ROD)
    solution = exact(point)
    assert solution.moment(1) == 0
    assert solution.cdf(0) == pytest.approx(0.5, abs=1e-6)
    with pytest.raises(NoPredictionError, match="astronomically large"):
        _ = solution.diffusion


def test_almost_empty_well_behind_a_barrier_does_not_spoil_diffusion():
    point = Point(kind="schienbein-gruler", gamma_hat=-50)
    mirrored = replace(point, vertices=((0, -2), (0, 2), (2, 0)))
    assert exact(point).diffusion == pytest.approx(exact(mirrored).diffusion, rel=1e-7)


def test_moment_beyond_the_computed_tails_is_refused():
    with pytest.raises(NoPredictionError, match="tails"):
        exact(Point()).moment(100)


@pytest.mark.parametrize(
    "resolutions",
    [[(2, 0.3, 32), (3, 0.3, 38)], [(6, 1, 4), (7, 1, 4)]],
    ids=["coarse", "truncated"],
)
def test_poor_meshes_give_no_answer(monkeypatch, resolutions):
    monkeypatch.setattr(_exact, "RESOLUTIONS", [_exact.Resolution(*each) for each in resolutions])
    with pytest.raises(NoPredictionError, match="did not converge"):
        exact(Point(gamma_hat=0.05))


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "mass"), list(product(KINDS, [5, 10, 20, 50, 100])))
def test_papers_whole_grid_is_solved(kind, mass):
    gamma_hats = np.linspace(-0.14, 0.29, 44)
    squares = [exact(Point(kind=kind, mass=mass, gamma_hat=each)).moment(2) for each in gamma_hats]
    assert np.all(np.diff(squares) < 0)

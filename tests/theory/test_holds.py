"""Forces that hold the body at a velocity, and forces that are smooth but steep."""

import numpy as np
import pytest

from gpusim.theory import Point, exact

TWO_HOLDS = "-0.2*(sign(v-1) + sign(v+1) - sign(v))"
# Values and standard errors of an unrelated hit-by-hit simulation, 2e9 time units each:
# the mean of v and of v^2, the share of the time held, and D.
SIMULATED = {
    "-0.3*sign(v-0.5)": [(0.451432, 3e-5), (0.291631, 2e-5), (0.805640, 4e-5), (0.822, 0.008)],
    "-0.1*sign(v)*sqrt(abs(v))": [(0.00313, 8e-5), (0.20036, 6e-5), (0.28881, 8e-5), (5.78, 0.06)],
    TWO_HOLDS: [(-0.19464, 3e-4), (0.96744, 5e-5), (0.76014, 4e-5), (101.8, 1.0)],
}


def solve(formula, mass=5):
    return exact(Point(mass=mass, formula=formula))


@pytest.mark.parametrize("formula", SIMULATED)
def test_held_body_matches_monte_carlo(formula):
    solution = solve(formula)
    found = solution.moment(1), solution.moment(2), solution.atom, solution.diffusion
    assert list(found) == [pytest.approx(mean, abs=4 * error) for mean, error in SIMULATED[formula]]


@pytest.mark.parametrize(
    ("formula", "holds"),
    [
        ("-0.3*sign(v-0.5)", [0.5]),
        ("-0.3*(v+3)/abs(v+3)", [-3]),
        ("-0.1*sign(v-0.5)*abs(v-0.5)^0.75", [0.5]),
        (TWO_HOLDS, [-1, 1]),
        ("-0.1*sign(v-0.5) + 0.2", []),  # the body passes through the jump
        ("0.1*sign(v-0.5)", []),  # it is pushed away from the jump
        ("-0.1*(v-0.5)", []),  # it never arrives
    ],
)
def test_atoms_sit_where_the_force_holds_the_body(formula, holds):
    solution = solve(formula)
    assert list(solution.atoms) == holds
    for hold, atom in solution.atoms.items():
        assert solution.cdf(hold) - solution.cdf(hold - 1e-12) == pytest.approx(atom, rel=0.01)
    assert solution.cdf(100) == pytest.approx(1)


def test_density_leaves_out_every_atom():
    solution, v = solve(TWO_HOLDS), np.linspace(-8, 8, 80_000)
    assert np.trapezoid(solution.pdf(v), v) == pytest.approx(1 - solution.atom, rel=1e-3)


@pytest.mark.parametrize("mass", [0.5, 100])
def test_force_that_jumps_on_one_side_only_holds_the_body(mass):
    assert list(solve("-0.1*max(sign(v), 0) - 0.1*v", mass).atoms) == [0]


def test_steep_smooth_step_tends_to_the_jump():
    steep, steeper = (solve(f"-0.01*(1 + tanh({k}*v))").moment(1) for k in (30, 120))
    jump = solve("-0.01*(1 + sign(v))").moment(1)
    assert steep == pytest.approx(-0.16, abs=0.01)
    assert abs(steeper - jump) < abs(steep - jump) / 2

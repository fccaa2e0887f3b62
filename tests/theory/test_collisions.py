import math

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import gamma, hyp1f1

from gpusim import InputError
from gpusim.theory import Point, jump_moment, kramers_moyal, transition_rate
from tests.theory.cases import HOUSE, IRREGULAR, half_disk, scaled_point

NU = np.array([-2.0, -0.3, 0.0, 1.0, 3.0])


def test_papers_body_has_the_papers_friction_asymmetry_and_hit_rate():
    point = Point()
    assert point.gamma == pytest.approx(0.0484293029, rel=1e-8)
    assert point.asymmetry == pytest.approx(0.1835436059, rel=1e-8)
    assert jump_moment(point, 0, 0.0) == pytest.approx(0.0171223442, rel=1e-8)


def test_edges_along_x_are_hit_but_do_not_push():
    house, triangle = Point(vertices=HOUSE), Point()
    extra_hits = jump_moment(house, 0, NU) - jump_moment(triangle, 0, NU)
    assert extra_hits == pytest.approx(6 * house.density * 2 / math.sqrt(2 * math.pi))
    assert transition_rate(house, NU, 0.4) == pytest.approx(transition_rate(triangle, NU, 0.4))


@pytest.mark.parametrize("order", [0, 1, 2, 5, 12])
@pytest.mark.parametrize("v", [-9.0, 0.3, 4.0])
def test_jump_moments_are_the_moments_of_the_transition_rate(order, v):
    point = Point(vertices=IRREGULAR, mass=3, disk_mass=2, kT=1.5)

    def integrand(jump):
        return jump**order * transition_rate(point, v + jump, v)

    sides = (quad(integrand, *ends, epsabs=0, epsrel=1e-11)[0] for ends in ((-40, 0), (0, 40)))
    assert jump_moment(point, order, v) == pytest.approx(sum(sides), rel=1e-8)


@pytest.mark.parametrize("order", [1, 2, 3, 7])
def test_jump_moments_match_the_papers_kummer_functions(order):
    point = Point(mass=5, theta=0.5)
    sines = point.polygon.normals[:, 0]
    alpha = sines / math.sqrt(2 * point.kT)
    beta = (1 + sines**2 / 5) / (2 * sines**2 / 5)
    x = alpha * NU[:, None]
    even = gamma(1 + order / 2) * hyp1f1(1 + order / 2, 0.5, x**2)
    odd = 2 * x * gamma((3 + order) / 2) * hyp1f1((3 + order) / 2, 1.5, x**2)
    edges = point.polygon.lengths * (-alpha * beta) ** -order * np.exp(-(x**2)) * (even + odd)
    expected = point.density * math.sqrt(point.kT / (2 * math.pi)) * edges.sum(axis=1)
    assert jump_moment(point, order, NU) == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize("shape", [{"vertices": IRREGULAR}, {"vertices": half_disk(30)}, {}])
def test_collisions_leave_the_maxwellian_unchanged(shape):
    point, v = Point(mass=2, **shape), 0.7

    def gain(before):
        return transition_rate(point, v, before) * math.exp((v**2 - before**2) / 4)

    gains = quad(gain, -20, v, limit=200)[0] + quad(gain, v, 20, limit=200)[0]
    assert gains == pytest.approx(jump_moment(point, 0, v), rel=1e-7)


def test_first_order_coefficients_are_eq_9():
    point = scaled_point("rayleigh-helmholtz", -2, Omega=0.1, vertices=IRREGULAR)
    skew = point.asymmetry * point.epsilon
    expected = {
        1: -(1 - 2 + 0.1 * NU**2) * NU + skew * (1 - NU**2),
        2: 2 + 6 * skew * NU,
        3: -12 * skew + 0 * NU,
        4: 0 * NU,
        9: 0 * NU,
    }
    for order, values in expected.items():
        assert kramers_moyal(point, order, NU, epsilon_order=1) == pytest.approx(values, abs=1e-12)


@pytest.mark.parametrize(("order", "power"), [(1, 0), (1, 2), (2, 3), (3, 3), (6, 6)])
def test_expansion_errs_by_the_next_power_of_epsilon(order, power):
    def error(mass):
        point = Point(mass=mass, theta=0.4)
        return kramers_moyal(point, order, 1.3) - kramers_moyal(point, order, 1.3, power)

    assert math.log2(error(1e4) / error(4e4)) == pytest.approx(power + 1, abs=0.1)


@pytest.mark.parametrize("order", [-1, 1.5, "2"])
def test_order_must_be_a_whole_number(order):
    with pytest.raises(InputError, match="whole number"):
        kramers_moyal(Point(), order, 0.0)

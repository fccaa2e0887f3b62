"""first_order.csv comes from arbitrary-precision quadrature in an unrelated program."""

import math

import numpy as np
import pytest
from scipy.integrate import quad

from gpusim import InputError
from gpusim.theory import FirstOrder, NoPredictionError, Point, first_order
from tests.theory.cases import IRREGULAR, reference_rows, row_id, scaled_point

NU = np.array([-60.0, -2.5, -0.4, 0.7, 3.0, 200.0])
BODIES = [
    {},
    {"mass": 1, "theta": 0.05, "kT": 0.3},
    {"mass": 1000, "theta": 1.5, "disks": 5000},
    {"mass": 7, "disk_mass": 3, "vertices": IRREGULAR},
]


def scaled_moments(point):
    theory = first_order(point)
    return theory.moment(1) / (point.asymmetry * point.epsilon), theory.moment(2)


@pytest.mark.parametrize("row", reference_rows("first_order.csv"), ids=row_id)
def test_reference_values_hold_for_any_body(row):
    for body in BODIES:
        drive = row["drive"], row["gamma_hat_over_gamma"], row["Omega"], row["Z"]
        expected = pytest.approx((row["scaled_velocity"], row["nu2"]), rel=1e-8)
        assert scaled_moments(scaled_point(*drive, **body)) == expected


@pytest.mark.parametrize("Gamma", [-0.999, -0.3, 2, 1e4])
def test_simple_drive_has_its_closed_form(Gamma):
    expected = Gamma / (1 + Gamma) ** 2, 1 / (1 + Gamma)
    assert scaled_moments(scaled_point("simple", Gamma)) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(("Gamma", "Omega"), [(-3, 0.2), (0.5, 1.0)])
def test_rayleigh_helmholtz_has_its_closed_form(Gamma, Omega):
    drift, square = scaled_moments(scaled_point("rayleigh-helmholtz", Gamma, Omega))
    quadratic = 9 - 10 * Gamma + 16 * Gamma**2
    slope = (33 + 12 * Gamma) * Omega - quadratic * (1 + Gamma)
    assert drift == pytest.approx((60 * Omega - quadratic - slope * square) / (105 * Omega))


@pytest.mark.parametrize("Gamma", [-4, 0.2, 3])
def test_schienbein_gruler_has_its_closed_form(Gamma):
    norm = math.sqrt(2 * math.pi) * math.exp(Gamma**2 / 2) * math.erfc(Gamma / math.sqrt(2))
    drift = Gamma / 2 * (-5 * Gamma - 3 * Gamma**3 + (4 + 6 * Gamma**2) / norm)
    point = scaled_point("schienbein-gruler", Gamma)
    assert scaled_moments(point) == pytest.approx((drift, 1 + Gamma**2 - 2 * Gamma / norm))
    theory = first_order(point)
    assert theory.p0(NU) == pytest.approx(np.exp(-(NU**2) / 2 - Gamma * abs(NU)) / norm)
    g = 2 * Gamma * np.sign(NU) - 2 * Gamma**2 * NU - Gamma * NU * abs(NU) / 2
    assert theory.g(NU) == pytest.approx(g)


def test_depot_g_has_its_closed_form():
    Gamma, Z = -2.0, 0.3
    g = -NU + (2 * Z + Gamma) * NU / (1 + Z * NU**2)
    g += (1 - Gamma) * np.arctan(Z**0.5 * NU) / Z**0.5
    assert first_order(scaled_point("depot", Gamma, Z=Z)).g(NU) == pytest.approx(g * Gamma / Z)


@pytest.mark.parametrize(
    ("kind", "Gamma", "drift", "square"),
    [
        ("rayleigh-helmholtz", 1e4, 1e-4, 1e-4),
        ("rayleigh-helmholtz", -1e4, -16 / 105 * 1e16 / 0.1**2, 1e4 / 0.1),
        # The paper says that the depot's are like those above, but they are these.
        ("depot", 1e4, (1 - 4 * 0.1) / 1e4, 1e-4),
        ("depot", -1e7, -math.pi / 2 * 1e7**2.5 / 0.1**2, 1e7 / 0.1),
        ("schienbein-gruler", 1e3, -2, 2e-6),
        ("schienbein-gruler", -1e3, -1.5e12, 1e6),
    ],
)
def test_strong_drives_reach_their_asymptotes(kind, Gamma, drift, square):
    point = scaled_point(kind, Gamma, Omega=0.1, Z=0.1)
    assert scaled_moments(point) == pytest.approx((drift, square), rel=2e-3)


def test_density_is_normalised_and_has_the_stated_moments():
    theory = first_order(scaled_point("depot", -1.5, Z=0.2))
    for order in range(6):
        integral = quad(lambda nu, n=order: nu**n * theory.pdf(nu), -15, 15)[0]
        assert theory.moment(order) == pytest.approx(integral if order else 1, rel=1e-7)


@pytest.mark.parametrize("onset", [1.3, 1.0001])
def test_any_python_function_serves_as_the_damping(onset):
    def step(nu):
        return 3.0 if math.fabs(nu) > onset else 0.0

    def weight(nu):
        return math.exp(-(nu**2) / 2 - 1.5 * max(nu**2 - onset**2, 0))

    def average(function):
        total = quad(lambda nu: function(nu) * weight(nu), 0, 10, points=[onset])[0]
        return total / quad(weight, 0, 10, points=[onset])[0]

    drift = average(lambda nu: nu * (2 * step(nu) * nu - 7 * max(nu**3 - onset**3, 0)))
    assert FirstOrder(step).moment(1) == pytest.approx(drift, rel=1e-9)
    assert FirstOrder(step).moment(2) == pytest.approx(average(lambda nu: nu**2), rel=1e-9)


def test_power_law_tail_has_only_its_low_moments():
    student = FirstOrder(lambda nu: 40 / (1 + nu**2) - 1)
    assert student.moment(2) == pytest.approx(1 / 37)
    with pytest.raises(NoPredictionError, match="Moment 40 diverges"):
        student.moment(40)


@pytest.mark.parametrize("G", [lambda nu: -1.0, lambda nu: -(nu**2), lambda nu: -2 / nu**2])
def test_damping_with_no_steady_state_is_refused(G):
    with pytest.raises(NoPredictionError):
        FirstOrder(G)


@pytest.mark.parametrize("G", [2.0, lambda nu: math.nan])
def test_damping_must_be_a_finite_function(G):
    with pytest.raises(InputError, match="G must be"):
        FirstOrder(G)


def test_measured_friction_replaces_eq_6():
    theory = first_order(Point(gamma_hat=0.067), friction=0.067)
    assert theory.moment(1) == pytest.approx(Point().asymmetry * Point().epsilon / 4)

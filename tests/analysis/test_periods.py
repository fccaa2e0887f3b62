"""The periods that are read from a formula."""

import math

import pytest

from gpusim.formula.expression import Operation
from gpusim.formula.periods import is_sinusoidal, periods_of
from gpusim.model import Point

CYCLES = Operation("/", ("t", 500.0))
WHOLE_CYCLES = Operation("floor", (CYCLES,))


def tree(formula):
    return Point(formula=formula).total_force.expression if isinstance(formula, str) else formula


@pytest.mark.parametrize(
    ("formula", "periods"),
    [
        ("0.3*sin(0.001*t) - 0.1*v", [2000 * math.pi]),
        ("cos(1 - 2*pi*(t - 3)/500 + x)*v", [500]),
        ("sign(sin(pi*t/100))", [200]),
        ("sin(t) + cos(t*sqrt(2))", [2 * math.pi, math.sqrt(2) * math.pi]),
        ("sin(pi*t + sin(pi*t/7))", [14, 2]),
        (Operation("tan", (CYCLES,)), [500 * math.pi]),
        (Operation("mod", ("t", 500.0)), [500]),
        (Operation("-", (CYCLES, WHOLE_CYCLES)), [500]),
        (Operation("-", ("t", Operation("*", (500.0, WHOLE_CYCLES)))), [500]),
        (Operation("mod", (WHOLE_CYCLES, 3.0)), [1500, 500]),
        (Operation("^", (-1.0, WHOLE_CYCLES)), [1000, 500]),
    ],
    ids=str,
)
def test_periodic_force_has_its_periods(formula, periods):
    assert periods_of(tree(formula)) == pytest.approx(periods)


@pytest.mark.parametrize(
    "formula",
    [
        "-v + sin(x)",
        "25*(sign(t-1003)-sign(t-1004))",
        "1e-6*t + sin(t)",
        "sin(t^2)",
        "sin(t*v)",
        "exp(-t/100)*sin(t)",
        WHOLE_CYCLES,
        Operation("mod", (500.0, "t")),
    ],
    ids=str,
)
def test_steady_force_pulse_ramp_or_chirp_has_no_period(formula):
    assert periods_of(tree(formula)) == ()


def test_only_plain_sines_are_sinusoidal():
    assert is_sinusoidal(tree("sin(t - x)^2*sign(v) + cos(2*t)/(1 + v^2)"))
    for formula in ("sign(sin(t))", "sin(t)^40", "1/(1.01 + sin(t))", "sin(t + 9*sin(t))"):
        assert not is_sinusoidal(tree(formula))

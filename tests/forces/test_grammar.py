"""What a formula's text means, and what is said of one that means nothing."""

import math

import numba
import numpy as np
import pytest

from gpusim import Scan
from gpusim.backends.schemes.parameters import as_table
from gpusim.backends.schemes.programs import program_of, program_table
from gpusim.errors import InputError
from gpusim.formula.expression import FUNCTIONS
from gpusim.formula.parser import MOST_OPERATIONS
from gpusim.kernels import records
from gpusim.kernels.formula import machine
from gpusim.model import Point


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-v^2", -9),
        ("2**-v**2", 2**-9),
        ("1 - v - 1", -3),
        ("12/v/2", 2),
        ("--v + -+v*2", -3),
        (".5e1*v", 15),
        ("max(v, 4) - min(v, 2*pi)", 1),
        ("mass + kT + box + v0^2", 324.2),
        ("gamma", Point().gamma),
    ],
)
def test_it_is_read_as_arithmetic_is(text, expected):
    assert Point(formula=text).drive.force(3.0) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("pasted", "plain"),
    [
        ("-1.5d-2*v", "-1.5e-2*v"),
        ("-0.1.*v.^3./2;", "-0.1*v^3/2"),
        ("-0.1*v*Abs[v]", "-0.1*v*abs(v)"),
        ("F = -0.1*v", "-0.1*v"),
        ("f(v, t) = np.sin(π*t)", "sin(pi*t)"),
        ("−0.1·v³ × x⁻¹²", "-0.1*v^3*x^-12"),
        ("ln(v) + ArcTan[v] + pow(v, 2)", "log(v) + atan(v) + v^2"),
    ],
)
def test_a_pasted_formula_means_what_it_did(pasted, plain):
    ours, theirs = (Scan(formula=text).setup_for().point for text in (pasted, plain))
    assert ours.total_force(0.3, 0.7, 0.2) == theirs.total_force(0.3, 0.7, 0.2) != 0


@pytest.mark.parametrize(
    "name", ["tan", "sinh", "cosh", "atan", "log10", "ln", "pow", "floor", "mod"]
)
def test_a_constant_may_have_the_name_of_a_later_function(name):
    scan = Scan(formula=f"-{name}*v + 0*tan(v)", parameters={name: [2, 3]})
    assert scan.setup_for(**{name: 3}).point.total_force(1.0) == -3


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("exp(v)/(1 + exp(v))", 1),
        ("(exp(v) - 1)/(exp(v) + 1)", 1),
        ("exp(2*v)/(1 + 2*exp(v))^2", 0.25),
        ("sinh(v)/cosh(v)", 1),
        ("log(1 + exp(v))", 1000),
        ("log10(cosh(v))", (1000 - math.log(2)) / math.log(10)),
        ("x/abs(x) + sin(x)/x + v/1000", 3),
    ],
)
def test_a_finite_value_is_not_lost_on_the_way(text, expected):
    assert both_forces(text, 1000.0, 0.0, 0.0) == pytest.approx([expected] * 2)


@pytest.mark.parametrize(
    ("text", "place", "advice"),
    [
        ("-a*V", 4, 'Did you mean "v"'),
        ("-a*asin(v)", 4, 'no function "asin". There are'),
        ("-a*sech(v)", 4, 'no function "sech". There are'),
        ("-a v", 4, "each product with *"),
        ("-a*(v", 4, "never closed"),
        ("-a*v)", 5, "Check the brackets"),
        ("-a*", 4, "not the end"),
        ("-a*|v|", 4, "abs(v)"),
        ("0,5*a", 2, "Decimals take a point"),
        ("a*min(v)", 3, "min(v, 0)"),
        ("a*1e999", 3, "too large"),
        ("a*phi", 3, '"phi" is unknown'),
        ("a.__class__", 2, "an operator"),
        ("__import__('os').getcwd()", 1, "a number, a name or a bracket"),
        ("a" + "+v" * 81, 162, "limit of 80 operations"),
        ("(" * 500 + "a" + ")" * 500, 41, "brackets are open"),
        ("a" + " " * 3000 + "v", 2001, "limit of 2,000 characters"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_fault_is_pointed_at(text, place, advice):
    with pytest.raises(InputError) as error:
        Scan(formula=text, parameters={"a": 1})
    message, shown, pointer = str(error.value).split("\n")
    assert f"character {place}:" in message and advice in message
    assert shown[pointer.index("^") :][:1] == text[place - 1 : place]


@pytest.mark.parametrize("text", ["-\nu*v", "-\\gamma*v", "-\beta*v"])
def test_latex_is_told_of_its_backslash(text):
    with pytest.raises(InputError, match="backslash"):
        Scan(formula=text)


@numba.njit(error_model="numpy")
def compiled_force(points, program, bodies, v, x, t):
    return machine.acceleration(points[0], program, bodies[0], machine.Variables(v, x, t), v)


def both_forces(text, v, x, t):
    """A formula's value from the kernels' machine, and from NumPy."""
    point = Point(formula=text, mass=1.0)
    compiled = program_of(point, 1.0, 1.0, ())
    points = as_table([compiled.fields], records.POINT)
    program, bodies = program_table([compiled])[0], np.zeros(1, records.REPLICA)
    return compiled_force(points, program, bodies, v, x, t), float(point.total_force(v, x, t))


def random_formula(rng, depth):
    if depth == 0 or rng.random() < 0.1:
        return rng.choice(["v", "x", "t", "2", "0.7", "-3"])
    operation = rng.choice([*"+-*/^+-*/", *FUNCTIONS])
    first, second = (random_formula(rng, depth - 1) for _ in range(2))
    if operation not in FUNCTIONS:
        return f"({first}){operation}({second})"
    return (
        f"{operation}({first}, {second})"
        if operation in ("min", "max", "mod")
        else f"{operation}({first})"
    )


def test_the_kernels_machine_gives_what_numpy_does():
    rng, known, unknown = np.random.default_rng(0), 0, 0
    for _ in range(300):
        text = f"v + {random_formula(rng, 3)}"
        ours, theirs = both_forces(text, *rng.normal(size=3))
        if math.isnan(theirs):
            unknown += 1
            assert math.isnan(ours), text
        elif abs(theirs) < 1e3:
            known += 1
            assert ours == pytest.approx(theirs, rel=1e-4, abs=1e-4), text
    assert known > 150 and unknown > 30


def test_the_deepest_formula_fits_the_stack():
    def balanced(depth):
        return (
            f"({balanced(depth - 1)}{'+/'[depth % 2]}{balanced(depth - 1)})" if depth else "sin(v)"
        )

    assert 2**6 - 1 <= MOST_OPERATIONS < 2**7 - 1
    ours, theirs = both_forces(balanced(5).replace("sin(v)", "cos(x)", 11), 0.9, 0.4, 0.0)
    assert ours == pytest.approx(theirs, rel=1e-5)


def test_a_wave_keeps_its_phase_however_late_and_far():
    ours, theirs = both_forces("sin(0.37*t - x) + cos(x)", 1.0, 3e8 + 0.1, 1e10)
    assert ours == pytest.approx(theirs, abs=2e-6)

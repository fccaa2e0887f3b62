"""No hint is better than a wrong one."""

import pytest

from gpusim import InputError, Scan
from gpusim.messages import likely_name


@pytest.mark.parametrize(
    "written", ["rotation", "save_disks", "speed", "sweep", "beta", "mass_ratio", "viscosity", "E"]
)
def test_a_key_for_something_else_gets_the_list_of_keys(written):
    with pytest.raises(InputError, match="The keys are model, "):
        Scan(**{written: True})


@pytest.mark.parametrize(
    ("written", "key"),
    [
        ("duraton", "duration"),
        ("widht", "width"),
        ("mas", "mass"),
        ("masses", "mass"),
        ("burnin", "burn_in"),
        ("temprature", "kT"),
        ("n_replicas", "replicas"),
    ],
)
def test_a_slip_gets_the_key_that_was_meant(written, key):
    with pytest.raises(InputError, match=f'is "{key}"'):
        Scan(**{written: 1})


@pytest.mark.parametrize(
    ("written", "meant"),
    [("Sin", "sin"), ("sgn", "sign"), ("tahn", "tanh")]
    + [(name, None) for name in ("cosh", "log10", "asin", "tan", "sinc", "erf", "alpha2")],
)
def test_another_function_is_no_slip(written, meant):
    names = ("sin", "sign", "cos", "tanh", "log", "exp", "alpha1")
    assert likely_name(written, names) == meant

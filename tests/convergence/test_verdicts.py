"""`gpusim converge` flags runs that are known to be biased, and seldom any others."""

import pytest

import gpusim
from tests.properties.combinations import CUP, GEAR

BIASES = {"step-bias", "finite-size", "short-burn-in"}
SWIMMERS = {"disks": 20, "box": 24, "radius": 0, "kT": 0, "swim_speed": 2}
CUP_AMONG_SWIMMERS = {"vertices": CUP, "mass": 50, "gamma_hat": 10, "restitution": 0}
HEAVY_AND_INELASTIC = {"mass": 1e12, "restitution": 0, "radius": 0, "disks": 30, "box": 20}
WINDY = {"disks": 20, "box": 12, "gamma_th": 0.01, "mass": 200, "kind": "constant", "force": 0.1}
COLD_GEAR = {"motion": "turn", "vertices": GEAR, "mass": 100, "gamma_th": 0.03, "turn_rate": 3}


def flags(folder, **keys):
    """What `converge` itself has found, by code."""
    found = gpusim.converge(gpusim.Scan(**keys), folder, backend="cpu", progress=False)
    warnings = (text.split(": ", 1) for text in found.warnings.item() if " moves " in text)
    return {code: text for code, text in warnings if code in BIASES}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "code", "measurement"),
    [
        (
            SWIMMERS | CUP_AMONG_SWIMMERS | {"turn_rate": 0.1, "dt": 0.2, "burn_in": 170},
            "step-bias",
            "mean_square_velocity by +",
        ),
        (HEAVY_AND_INELASTIC | {"burn_in": 100}, "step-bias", "body_collision_rate by +"),
        (WINDY | {"dt": 0.1126, "burn_in": 664}, "short-burn-in", "mean_velocity by +"),
        (SWIMMERS | COLD_GEAR | {"burn_in": 378}, "short-burn-in", "mean_square_velocity by -"),
    ],
    ids=["cup", "inelastic pressure", "dragged gas", "cold gear"],
)
def test_it_flags_a_step_or_burn_in_that_misses_the_gas_s_real_scales(
    tmp_path, keys, code, measurement
):
    found = flags(tmp_path, **keys, replicas=256, duration=2000)
    print(found)
    assert measurement in found[code]


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [
        {"model": "ideal", "mass": 5, "gamma_hat": 0.1, "replicas": 64, "duration": 20_000},
        {"radius": 0, "gamma_hat": 0.29, "replicas": 32, "duration": 4000},
    ],
    ids=["ideal", "points"],
)
def test_it_flags_under_five_of_a_hundred_sound_scans(tmp_path, keys):
    found = [flags(tmp_path / str(seed), **keys, seed=seed) for seed in range(100)]
    print([each for each in found if each])
    assert sum(map(bool, found)) < 5

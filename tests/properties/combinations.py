"""Random combinations of motion, shape, reservoirs, restitution, drive and load."""

import tomllib
from pathlib import Path

import numpy as np

import gpusim
from gpusim.results import DESCRIPTIONS

TRIANGLE = [[0, 0], [4, 0], [0, 2]]
CUP = [[0, 0], [3, 3], [2.9, 3], [-0.1, 0], [2.9, -3], [3, -3]]
WEDGE = [[0, 0], [6, 0], [0, 2]]
_EXAMPLE = Path(__file__).parents[2] / "examples/motors/gear.toml"
GEAR = tomllib.loads(_EXAMPLE.read_text())["body"]["vertices"]
PERIODIC = "a*gamma*v0*(1 + sin(pi*t/T))^2"


def combination(seed):
    """A scan's keys. gpusim may refuse them."""
    generator = np.random.default_rng(seed)

    def one_of(*choices):
        return choices[generator.integers(len(choices))]

    keys = {"disks": 6, "box": 20.0, "kT": 4.0, "disk_mass": 1.0, "gamma_th": 1.0, "radius": 0.0}
    keys |= {"motion": one_of("slide", "slide", "turn", "turn", "free"), "mass": one_of(2.0, 9.0)}
    keys |= {"vertices": one_of(TRIANGLE, TRIANGLE, TRIANGLE, CUP)}
    keys |= {"restitution": one_of(1.0, 1.0, 0.3)}
    body = gpusim.Scan(**keys).setup_for().point
    gamma, force = body.gamma, body.gamma * body.v0

    keys |= {"model": one_of("ideal", "disks")}
    keys |= one_of(
        *[{}] * 5,
        {"radius": 0.4},
        {"gamma_th": 0.0},
        {"swim_speed": 2.0, "turn_rate": 0.5},
        {"radius": 0.4, "disk_restitution": 0.5},
    )
    keys |= one_of({}, {}, {"kT_2": 1.0}, {"kT_2": 9.0, "disk_mass_2": 2.0, "width_2": 3.0})
    keys |= one_of(
        {},
        {"gamma_hat": 2 * gamma},
        {"kind": "rh", "gamma_hat": -2 * gamma, "omega": gamma / body.v0**2},
        {"kind": "sg", "gamma_hat": gamma},
        {"kind": "constant", "force": force},
        {"kind": "abp", "v_self": body.v0, "d_phi": 0.3},
        {"formula": PERIODIC, "parameters": {"a": 2.0, "T": 3.7}},
    )
    return keys | {"load": one_of(0.0, -0.3 * force)}


def accepted(seeds):
    """The keys of those combinations that gpusim can simulate."""
    for keys in map(combination, seeds):
        try:
            gpusim.Scan(**keys)
        except gpusim.InputError:
            continue
        yield keys


def briefly(keys, steps=24):
    """With a clock that the `numpy` backend gets through in a moment."""
    dt = gpusim.Scan(**keys, sample_interval=2.0).setup_for().dt
    clock = {"sample_interval": 4 * dt, "duration": steps * dt, "burn_in": 0.0}
    return keys | clock | {"replicas": 3, "variance_reduction": False}


def factor(dimension, units, motion):
    """By which a quantity grows when each mass, length and time is multiplied by these."""
    mass, length, time = units
    position = 1 if motion == "turn" else length
    return np.prod(np.power([mass, length, time, position], dimension))


def rescaled(keys, units):
    scaled = dict(keys)
    for name, value in keys.items():
        if name == "parameters":
            scaled[name] = value | {"T": value["T"] * units[2]}
        elif (dimension := DESCRIPTIONS[name].dimension) and any(dimension):
            # A free body's drive is along its velocity, and so is like a slider's.
            scaled[name] = np.multiply(value, factor(dimension, units, keys["motion"])).tolist()
    return scaled

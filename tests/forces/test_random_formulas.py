"""Seeded random forces: the backends against each other, and against energy conservation."""

import numpy as np
import pytest

from gpusim.model import Point, Setup
from tests.forces.test_motion import ALONE
from tests.ideal.runs import measure

pytestmark = pytest.mark.more  # these compile kernels of their own

# Bumps of height 1 and width about 1, as functions of u, and their slopes.
BUMPS = {
    "exp(-({u})^2)": "-2*({u})*exp(-({u})^2)",
    "1/(1+({u})^2)": "-2*({u})/(1+({u})^2)^2",
    "1/cosh({u})": "-sinh({u})/cosh({u})^2",
    "max(0,1-abs({u}))": "-sign({u})*(1+sign(1-abs({u})))/2",
    "atan({u})/2": "0.5/(1+({u})^2)",
    "1/(1+exp({u}))": "-exp({u})/(1+exp({u}))^2",
    "min(max({u},0),1)": "(sign({u})-sign({u}-1))/2",
}
SMOOTH = ["-0.3*v", "-0.2*v*abs(v)", "-0.3*sign(v-0.2)", "-tanh(v)", "0.4*sin(t)", "-sin(x)", "-x"]


def random_bump(rng, variable, centres):
    """A formula, and that of its slope."""
    shape = rng.choice(list(BUMPS))
    height, centre, width = rng.uniform(-3, 3), rng.uniform(*centres), 10 ** rng.uniform(-3, 0)
    u = f"({variable}-{centre:.4f})/{width:.3g}"
    slope = f"{height:.3f}/{width:.3g}*({BUMPS[shape].format(u=u)})"
    return f"{height:.3f}*({shape.format(u=u)})", slope


def paths(backend, text, model):
    point = Point(formula=text, mass=2.0, **ALONE[model])
    setup = Setup(point, 0, sample_interval=1.0, steps_per_sample=20, burn_in_steps=0)
    segment = measure(backend, setup, 4, 4)
    assert not segment.totals["body_collisions"].any() and not segment.totals["status"].any(), text
    return segment


@pytest.mark.parametrize("name", ["cpu", "cuda", pytest.param("numpy", marks=pytest.mark.slow)])
def test_energy_is_conserved_in_any_potential(request, name):
    rng, backend, crossings = np.random.default_rng(0), request.getfixturevalue(name), 0
    for _ in range(40 if name == "cpu" else 8):
        energies, slopes = zip(*(random_bump(rng, "x", (-1, 1)) for _ in range(2)), strict=True)
        segment = paths(backend, f"-x-{'-'.join(slopes)}", "ideal")
        potential = Point(formula=f"x^2/2+{'+'.join(energies)}").total_force(0, segment.position)
        energy = segment.velocity**2 + potential
        np.testing.assert_allclose(energy - energy[:, :1], 0, atol=2e-3, err_msg=str(slopes))
        crossings += (np.ptp(potential - segment.position**2 / 2, axis=1) > 0.1).sum()
    assert crossings > 10


@pytest.mark.parametrize("model", ALONE)
@pytest.mark.parametrize("count", [4, pytest.param(30, marks=pytest.mark.slow)])
def test_cpu_and_numpy_give_the_same_path(cpu, numpy, model, count):
    rng = np.random.default_rng(count)
    for _ in range(count):
        smooth, factor = rng.choice(SMOOTH, 2), rng.choice(["1", "cos(x)", "cos(v)"])
        text = f"{'+'.join(smooth)}+{factor}*{random_bump(rng, 't', (0, 4))[1]}"
        ours, theirs = (paths(backend, text, model) for backend in (cpu, numpy))
        # Among disks, only the cpu uses the midpoint rule.
        tolerance = 1e-3 if model == "ideal" else 1e-2
        np.testing.assert_allclose(ours.velocity, theirs.velocity, atol=tolerance, err_msg=text)

"""Units are the user's: only ratios matter."""

import numpy as np
import pytest

import gpusim
from gpusim.model import Setup

# Each key's value in the paper's units, and its powers of mass, length and time.
KEYS = {
    "box": (60, 0, 1, 0),
    "kT": (4, 1, 2, -2),
    "disk_mass": (1, 1, 0, 0),
    "gamma_th": (1, 1, 0, -1),
    "mass": (5, 1, 0, 0),
    "width": (8, 0, 1, 0),
    "gamma_hat": ([0.1, 0.2], 1, 0, -1),
    "omega": (0.01, 1, -2, 1),
    "duration": (40, 0, 0, 1),
    "sample_interval": (10, 0, 0, 1),
    "burn_in": (0, 0, 0, 1),
}
SI = 4.7e-26, 3e-10, 2.03e-12  # nitrogen at room temperature
VAST = 2e24, 3e16, 3e13


@pytest.mark.parametrize("units", [SI, VAST], ids=["SI", "vast"])
@pytest.mark.parametrize(
    ("model", "radius", "disks"), [("disks", 0.5, 20), ("disks", 0, 200), ("ideal", 0, 200)]
)
@pytest.mark.more
def test_other_units_give_the_same_trajectories_and_theory(
    tmp_path, monkeypatch, units, model, radius, disks
):
    monkeypatch.setattr(Setup, "key", (1, 2))  # which otherwise hashes the values
    summaries = []
    for scales in ((1.0, 1.0, 1.0), units):
        keys = {
            name: np.multiply(value, np.prod(np.power(scales, powers)))
            for name, (value, *powers) in (KEYS | {"radius": (radius, 0, 1, 0)}).items()
        }
        scan = gpusim.Scan(model=model, disks=disks, kind="rh", replicas=3, **keys)
        data = gpusim.run(scan, tmp_path / str(scales[0]), backend="cpu", progress=False)
        summaries.append(gpusim.summarize(data))
    plain, scaled = summaries
    speed = units[1] / units[2]
    np.testing.assert_allclose(scaled.body_collision_rate * units[2], plain.body_collision_rate)
    for name in ("mean_velocity", "exact_velocity", "first_order_velocity"):
        np.testing.assert_allclose(scaled[name] / speed, plain[name], rtol=1e-3)

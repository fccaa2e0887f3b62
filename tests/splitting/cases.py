"""Bodies whose run times are quick to find, and their exact values."""

from dataclasses import replace

import gpusim
from gpusim import theory
from gpusim.model import Point

RUN_TIMES = ("forward_run_time", "backward_run_time")
COUNTED = gpusim.Scan(model="ideal", kind="rh", mass=10, gamma_hat=-0.1)
SPLIT = COUNTED.replace(mass=20)

ACTIVE = Point(kind="rayleigh-helmholtz", gamma_hat=-0.14, mass=5.0)
RESERVOIRS = {
    "ideal": replace(ACTIVE, model="ideal"),
    "sleeping points": replace(ACTIVE, radius=0.0),
    "hard disks": replace(ACTIVE, disks=12, box=40.0),
}


def find(scan, threshold=1, out=None, **options):
    options = {"backend": "cpu", "threads": 1, "progress": False} | options
    return gpusim.reversals(scan, threshold, out, **options)


def estimate(found, name):
    return found[name].item(), found[f"{name}_error"].item()


def codes(found):
    return [text.partition(":")[0] for text in found["warnings"].item()]


def exact_values(scan, threshold):
    exact = theory.predict_point(scan, threshold=threshold)
    forward, backward = exact.exact_forward_run_time, exact.exact_backward_run_time
    return {
        "forward_run_time": forward,
        "backward_run_time": backward,
        "forward_fraction": forward / (forward + backward),
        "mean_velocity": exact.exact_velocity,
    }

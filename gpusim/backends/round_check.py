"""The kernels that copy replicas and cut their samples into runs, held against the host's way."""

from dataclasses import replace

import numpy as np

from gpusim.backends.base import Backend, CheckIn, Ensemble, Round
from gpusim.backends.rounds import runs_in

PARENTS = np.array([3, 0, 3, 7, 1, 6, 2, 2])
SAMPLES = 7


def fault_in_a_round(gpu: Backend, ensemble: Ensemble, check_in: CheckIn) -> str | None:
    """What is wrong with a short round of a few of these replicas, if anything.

    The same GPU advances both sets of copies, so their states must agree in every bit.
    """
    few = {name: array[: len(PARENTS)] for name, array in ensemble.state.items()}
    ensemble = replace(ensemble, state=few)
    stop = ensemble.step + SAMPLES * ensemble.setup.steps_per_sample
    is_odd = np.arange(len(PARENTS)) % 2 == 1
    short = Round(PARENTS % len(ensemble), 5, stop, 0.0, is_odd, ~is_odd)

    simulation = gpu.hold([short.copies_of(ensemble)], check_in)
    velocity = simulation.advance([stop])[0].velocity
    (expected,) = simulation.finish()
    # About half of the copies are beyond this threshold, and some of those reverse.
    short = short._replace(threshold=float(np.median(np.abs(np.nan_to_num(velocity)))))
    generation, (runs,) = gpu.hold([ensemble], check_in).generation().branch([short])

    (found,) = generation.ensembles()
    for name, values in expected.state.items():
        if found.state[name].tobytes() != values.tobytes():
            return f"the copies differ in {name}"
    expected_runs, has_arrived = runs_in(velocity, short), np.isfinite(velocity[:, -1])
    rounding = 1e-9 * ensemble.setup.point.thermal_speed
    for name in runs.dtype.names or ():
        ours, theirs = runs[name][has_arrived], expected_runs[name][has_arrived]
        if not np.allclose(ours, theirs, rtol=1e-9, atol=rounding):
            return f"the runs differ in {name}"
    return None

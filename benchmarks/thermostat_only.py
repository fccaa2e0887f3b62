"""The CPU's thermostat and drift with no collisions: the limit for a whole step."""

import time

import numba
import numpy as np
from timing import Trial

from gpusim.backends.batch import new_replicas
from gpusim.backends.schemes.parameters import disk_tables
from gpusim.kernels import records
from gpusim.kernels.cpu import streaming
from gpusim.kernels.cpu.forecast import MOST_STEPS
from gpusim.kernels.cpu.intrinsics import use_wide_vectors
from gpusim.kernels.flight.gas import Gas
from gpusim.kernels.jit import FAST_MATH
from gpusim.model import Setup


@numba.njit(fastmath=FAST_MATH, error_model="numpy", _nrt=False)
def _stream(
    points: np.ndarray,
    replicas: np.ndarray,
    gas: Gas,
    noise: streaming.ThermostatNoise,
    blocks: int,
) -> None:
    use_wide_vectors()
    point, body = points[0], replicas[0]
    for _ in range(blocks):
        streaming.draw_noise(point, body, noise, MOST_STEPS)
        for row in range(MOST_STEPS):
            streaming.apply_thermostat(point, gas, noise, row)
            streaming.drift(gas)
        body.step += MOST_STEPS


def thermostat_trial(setup: Setup, blocks: int = 15_000) -> Trial:
    disks = setup.point.disks
    arguments = (
        disk_tables([setup]).points,
        new_replicas(records.REPLICA, 0, 1),
        streaming.new_gas(disks),
        streaming.new_noise(disks, MOST_STEPS),
    )
    _stream(*arguments, 1)

    def trial() -> float:
        began = time.perf_counter()
        _stream(*arguments, blocks)
        return blocks * MOST_STEPS * setup.dt / (time.perf_counter() - began)

    return trial

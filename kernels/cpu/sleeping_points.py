"""The CPU kernel for a gas of points that sleep."""

import numpy as np

from gpusim.kernels.cpu.hints import use_wide_vectors
from gpusim.kernels.cpu.memory import aligned_zeros
from gpusim.kernels.jit import cpu_kernel
from gpusim.kernels.records import Array
from gpusim.kernels.sleep.replica import advance_replica

NOISE_BLOCK = 256


def advance(*arrays: Array) -> None:
    """Advance replicas, each to its `stop`."""
    _advance(*arrays, aligned_zeros(4 * NOISE_BLOCK, np.float32).reshape(4, NOISE_BLOCK))


@cpu_kernel
def _advance(
    points: Array,
    edges: Array,
    naps: Array,
    replicas: Array,
    disks: Array,
    levels: Array,
    samples: Array,
    noise: Array,
) -> None:
    use_wide_vectors()
    for row in range(len(replicas)):
        body = replicas[row]
        point, outline, table = points[body.point], edges[body.point], naps[body.point]
        advance_replica(
            point, outline, table, body, disks[row], levels[row], samples, noise, body.stop
        )

"""The CPU kernel for a gas of points that sleep."""

import numpy as np
from numpy import uint32

from gpusim.kernels.control.naps import Backlog
from gpusim.kernels.control.table import Control
from gpusim.kernels.cpu.hints import use_wide_vectors
from gpusim.kernels.cpu.lanes import WIDTH
from gpusim.kernels.cpu.memory import aligned_zeros
from gpusim.kernels.flight.gas import get_disk, read_record, set_disk, write_record
from gpusim.kernels.jit import cpu_kernel
from gpusim.kernels.records import Array
from gpusim.kernels.sleep.crowd import Crowd
from gpusim.kernels.sleep.noise import Noise
from gpusim.kernels.sleep.replica import advance_replica

NOISE_BLOCK, BACKLOG = 512, 128


def advance(
    points: Array,
    edges: Array,
    programs: Array,
    layouts: Array,
    values: Array,
    weights: Array,
    naps: Array,
    replicas: Array,
    disks: Array,
    levels: Array,
    samples: Array,
) -> None:
    """Advance replicas, each to its `stop`."""
    # Every array has room for a whole vector at its last place.
    length, kinds = disks.shape[1] + WIDTH, ("i4", "i4", "f4", "f4", "i4")
    stack, woken = (Crowd(*(aligned_zeros(length, kind) for kind in kinds)) for _ in range(2))
    normals = (aligned_zeros(NOISE_BLOCK + WIDTH, np.float32)[:NOISE_BLOCK] for _ in range(4))
    noise = Noise._make([*normals, aligned_zeros(1, np.int64)])
    backlog = Backlog(np.zeros((BACKLOG, 4), np.uint32), aligned_zeros(1, np.uint32))
    tables = points, edges, programs, layouts, values, weights, naps
    _advance(*tables, replicas, disks, levels, samples, stack, woken, noise, backlog)


@cpu_kernel
def _advance(
    points: Array,
    edges: Array,
    programs: Array,
    layouts: Array,
    values: Array,
    weights: Array,
    naps: Array,
    replicas: Array,
    disks: Array,
    levels: Array,
    samples: Array,
    stack: Crowd,
    woken: Crowd,
    noise: Noise,
    backlog: Backlog,
) -> None:
    use_wide_vectors()
    for row in range(len(replicas)):
        body, members = replicas[row], disks[row]
        point, outline, table = points[body.point], edges[body.point], naps[body.point]
        for index in range(point.disks):
            set_disk(stack, uint32(index), read_record(members[index]))
            stack.label[index] = members[index].label
        control = Control(layouts[body.point], values, weights[body.point])
        own_levels, stop = levels[row], body.stop
        advance_replica(
            point,
            outline,
            programs[body.point],
            control,
            table,
            body,
            own_levels,
            stack,
            samples,
            woken,
            noise,
            backlog,
            stop,
        )
        for index in range(point.disks):
            write_record(members[index], get_disk(stack, uint32(index)))
            members[index].label = stack.label[index]

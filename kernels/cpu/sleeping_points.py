"""The CPU kernel for point particles that sleep.

The method and its time loop are in `sleep`. This module only makes the working arrays, in which a
thread then takes its replicas one after another.
"""

import numpy as np

from gpusim.kernels.arguments import State, Tables, system_of
from gpusim.kernels.cpu.backlog import new_backlog
from gpusim.kernels.cpu.intrinsics import aligned_zeros, use_wide_vectors
from gpusim.kernels.cpu.lanes import WIDTH
from gpusim.kernels.flight.gas import Gas
from gpusim.kernels.jit import cpu_kernel
from gpusim.kernels.lanes import Particles
from gpusim.kernels.records import Array
from gpusim.kernels.sleep.particles import CURSOR, Levels, Normals, SleepWorkspace, slots_for
from gpusim.kernels.sleep.replica import advance_replica

PAIRS_AT_ONCE = 512  # of normals that are drawn ahead. It changes no result.


def advance(tables: Tables, state: State, samples: Array) -> None:
    """Advance replicas, each to its `stop` or the end of its budget."""
    slots = slots_for(state.disks.shape[1], WIDTH)
    x, y, labels = (aligned_zeros(slots, np.int32) for _ in range(3))
    vx, vy = (aligned_zeros(slots, np.float32) for _ in range(2))

    def new_normals() -> Normals:
        # Spare lanes read up to a vector beyond the end.
        x, y = (aligned_zeros(PAIRS_AT_ONCE + WIDTH, np.float32)[:PAIRS_AT_ONCE] for _ in range(2))
        return Normals(x, y, aligned_zeros(1, CURSOR))

    work = SleepWorkspace(
        particles=Particles(Gas(x, y, vx, vy), labels),
        awake_counts=aligned_zeros(2, np.int32),
        kicks=new_normals(),
        spreads=new_normals(),
        backlog=new_backlog(),
        spare_sample=samples[:0],
    )
    _advance(tables, state, samples, work)


@cpu_kernel
def _advance(tables: Tables, state: State, samples: Array, work: SleepWorkspace) -> None:
    use_wide_vectors()
    for row in range(len(state.replicas)):
        replica = state.replicas[row]
        system = system_of(tables, replica.point, tables.points[replica.point])
        levels = Levels(state.levels[row], tables.propagators[replica.point])
        advance_replica(system, replica, state.disks[row], levels, samples, work, replica.stop)

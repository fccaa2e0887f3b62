"""The CPU kernel for point particles that sleep."""

import numpy as np
from numpy import uint32

from gpusim.kernels.arguments import State, Tables, system_of
from gpusim.kernels.control.backlog import new_backlog
from gpusim.kernels.cpu.hints import use_wide_vectors
from gpusim.kernels.cpu.lanes import WIDTH
from gpusim.kernels.cpu.memory import aligned_zeros
from gpusim.kernels.flight.gas import get_disk, read_record, set_disk, write_record
from gpusim.kernels.jit import cpu_kernel
from gpusim.kernels.records import Array
from gpusim.kernels.sleep.noise import WakingNoise
from gpusim.kernels.sleep.particles import Particles
from gpusim.kernels.sleep.replica import advance_replica
from gpusim.kernels.sleep.waking import Sleepers, Workspace, place_of_particle

NOISE_BLOCK = 512


def advance(tables: Tables, state: State, samples: Array) -> None:
    """Advance replicas, each to its `stop` or the end of its budget."""
    # Every array has room for a whole vector at the last place of each reservoir.
    length, kinds = state.disks.shape[1] + 2 * WIDTH, ("i4", "i4", "f4", "f4", "i4")
    particles, woken = (
        Particles(*(aligned_zeros(length, each) for each in kinds)) for _ in range(2)
    )
    normals = (aligned_zeros(NOISE_BLOCK + WIDTH, np.float32)[:NOISE_BLOCK] for _ in range(4))
    noise = WakingNoise._make([*normals, aligned_zeros(1, np.int64)])
    _advance(tables, state, samples, particles, Workspace(woken, noise, new_backlog()))


@cpu_kernel
def _advance(
    tables: Tables, state: State, samples: Array, particles: Particles, work: Workspace
) -> None:
    use_wide_vectors()
    for row in range(len(state.replicas)):
        replica, stored = state.replicas[row], state.disks[row]
        system = system_of(tables, replica.point, tables.points[replica.point])
        for index in range(system.point.disks):
            place = place_of_particle(system.reservoirs, uint32(index))
            set_disk(particles, place, read_record(stored[index]))
            particles.label[place] = stored[index].label
        sleepers = Sleepers(particles, state.levels[row], tables.propagators[replica.point])
        advance_replica(system, replica, sleepers, samples, work, replica.stop)
        for index in range(system.point.disks):
            place = place_of_particle(system.reservoirs, uint32(index))
            write_record(stored[index], get_disk(particles, place))
            stored[index].label = particles.label[place]

"""The CPU kernels for the ideal reservoir, whose method and time loop are in `kernels.ideal`."""

from numpy import float64, int64, uint32

from gpusim.kernels.arguments import State, Tables, system_of
from gpusim.kernels.ideal.replica import advance_replica
from gpusim.kernels.jit import cpu_kernel
from gpusim.kernels.physics import random
from gpusim.kernels.records import Array


@cpu_kernel
def advance(tables: Tables, state: State, samples: Array) -> None:
    """Advance replicas, each to its `stop` or the end of its budget."""
    for row in range(len(state.replicas)):
        replica = state.replicas[row]
        system = system_of(tables, replica.point, tables.points[replica.point])
        advance_replica(system, replica, samples, replica.stop)


@cpu_kernel
def equilibrate(points: Array, replicas: Array) -> None:
    """Draw the first velocity and drive angle of one grid point's replicas.

    The velocity is Maxwellian, with the spread sqrt(m/M) in the gas's thermal speeds. The angle is
    uniform.
    """
    point = points[0]
    for row in range(len(replicas)):
        replica = replicas[row]
        stream = random.stream_of(point, replica)
        words = random.random_words(stream, random.START_BODY, int64(0), uint32(0))
        spread = float64(point.mass_ratio) ** 0.5
        replica.velocity = spread * random.normal_pair(words[0], words[1])[0]
        replica.angle = words[2]

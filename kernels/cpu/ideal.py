"""The CPU kernels for the ideal reservoir."""

from numpy import float64, int64, uint32

from gpusim.kernels.ideal.replica import advance_replica
from gpusim.kernels.jit import cpu_kernel
from gpusim.kernels.physics import random
from gpusim.kernels.records import Array


@cpu_kernel
def advance(points: Array, edges: Array, programs: Array, replicas: Array, samples: Array) -> None:
    """Advance replicas, each to its `stop`."""
    for row in range(len(replicas)):
        body = replicas[row]
        point, outline, program = points[body.point], edges[body.point], programs[body.point]
        advance_replica(point, outline, program, body, samples, body.stop)


@cpu_kernel
def equilibrate(points: Array, replicas: Array) -> None:
    """Draw the velocity and the angle of replicas of one point."""
    point = points[0]
    for row in range(len(replicas)):
        body = replicas[row]
        stream = random.stream_of(point, body)
        words = random.random_words(stream, random.START_BODY, int64(0), uint32(0))
        body.velocity = float64(point.mass_ratio) ** 0.5 * random.normal_pair(words[0], words[1])[0]
        body.angle = words[2]

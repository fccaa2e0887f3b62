from gpusim.model import Setup
from tests.ideal.runs import measure


def sums_of(backend, point, replicas, duration):
    segment = measure(backend, Setup.create(point, sample_interval=duration), replicas, 1)
    return segment.position[:, -1], segment.totals

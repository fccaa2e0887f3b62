"""A real GPU affords the physics tests more statistics than a CPU, in less time."""

import math

from .cuda_emulator import has_real_gpu

MORE_REPLICAS = 32
SHORTENING = 8  # a GPU gains from many replicas, and a single one is slower there
SHORTEST_DURATION = 20_000  # to which a run is cut: some fifty relaxation times of the paper's body
# What is left of the start weighs more in a shorter run. A body that seldom reverses still
# drifts 15% too slowly just after the default burn-in.
LONGER_BURN_IN = 4


def afforded_replicas(backend, replicas):
    return replicas * MORE_REPLICAS if backend.name == "cuda" and has_real_gpu() else replicas


def afforded_scan(backend, scan):
    """On a real GPU, with 4 to 32 times the simulated time."""
    replicas = afforded_replicas(backend, scan.replicas)
    if replicas == scan.replicas:
        return scan
    duration = min(scan.duration, max(scan.duration / SHORTENING, SHORTEST_DURATION))
    intervals = math.ceil(duration / scan.sample_interval)
    shorter = scan.replace(replicas=replicas, duration=intervals * scan.sample_interval)
    if shorter.duration < scan.duration:
        return shorter.replace(burn_in=LONGER_BURN_IN * scan.setup_for().burn_in)
    return shorter

"""What the CUDA kernels cost at the paper's parameters, counted on the PTX runner."""

from contextlib import closing
from dataclasses import dataclass, replace
from unittest import mock

import numpy as np

from gpusim.backends import construct, cuda_simulation
from gpusim.backends.schemes import choose_scheme, extras_of
from gpusim.kernels.cuda import hard_disks, ideal, sleeping_points
from gpusim.kernels.cuda.block import replica as block
from gpusim.kernels.cuda.thermostat import kick
from gpusim.kernels.cuda.toolkit import cuda, shared_array
from gpusim.kernels.flight.gas import get_disk, read_record, set_disk, write_record
from gpusim.kernels.physics import random
from gpusim.kernels.records import DISK, POINT
from gpusim.model import Point, Setup
from tests.support.segments import advance

from .cuda_compile import ARCHITECTURES, compile_kernel
from .cuda_emulator import emulated_gpu

MODULES = {"hard_disks": hard_disks, "sleeping_points": sleeping_points, "ideal": ideal}
CAPACITY = 256
DENSE = {"box": 22.9}  # packing 0.3
LARGE = {"disks": 20_000, "box": 3000.0}


@dataclass(frozen=True)
class StepCost:
    """For one replica and one step, leaving out what a launch costs only once."""

    lane_instructions: float
    float64_instructions: float
    barriers: float
    chain: float
    sectors: float  # of global and local memory
    disk_bytes: float  # of global memory
    argument_types: tuple


def setup_of(field_bins=0, **keys):
    return Setup.create(Point(**keys), burn_in=0, field_bins=field_bins)


def plan_of(setup, architecture=120):
    point, kernels = setup.point, MODULES[choose_scheme(setup).name]
    return kernels.plan(point.disks_held, divmod(architecture, 10), extras_of(setup))


def cost_of_step(setup, steps=1024, kernel=None):
    """A long run less a short one, of whole warps. `kernel` replaces the usual."""
    plan = replace(plan_of(setup), kernel=kernel) if kernel else plan_of(setup)
    replicas = 2 if plan.threads_per_replica > 1 else 32
    grid = (replicas, plan.threads_per_replica) if plan.threads_per_replica > 1 else (1, 32)
    with (
        emulated_gpu(counting=True, checks=False) as launches,
        closing(construct("cuda")) as gpu,
        mock.patch.multiple(gpu, plan=lambda *_: plan, _grid=lambda *_: grid),
        mock.patch.multiple(
            cuda_simulation, FIRST_LAUNCH_WORK=1e15, FIRST_LAUNCH_REPLICA_WORK=1e15
        ),
    ):
        start = gpu.start(setup, 0, replicas)
        launches.clear()  # the backend's probe
        advance(gpu, [(start, 1)])
        short = len(launches)
        advance(gpu, [(start, 1 + steps)])

    def per_step(measure):
        counts = [measure(launch.counts) for launch in launches]
        return (sum(counts[short:]) - sum(counts[:short])) / (replicas * steps)

    return StepCost(
        per_step(lambda counts: counts.lane_instructions),
        per_step(lambda counts: counts.float64_instructions),
        per_step(lambda counts: counts.barriers),
        per_step(lambda counts: counts.chain),
        per_step(lambda counts: counts.global_sectors + counts.local_sectors),
        per_step(lambda counts: getattr(counts.traffic.get("state.disks"), "bytes", 0)),
        launches[-1].argument_types,
    )


def compiled_for_each_architecture(setup, argument_types):
    """Each with the register limit that the backend would choose on it."""
    kernel, compiled = plan_of(setup).kernel, {}
    for number in ARCHITECTURES:
        limit = plan_of(setup, number).kernel.targetoptions["max_registers"]
        compiled |= compile_kernel(kernel, argument_types, [number], limit)
    return compiled


@cuda.jit(fastmath=True)
def thermostat_only(tables, state, samples, scratch, launch):
    """The real kernel's thermostat and drift, with no cell list, body or barrier in its loop."""
    gas = shared_array(CAPACITY, DISK)
    row, slot = cuda.blockIdx.x, shared_array(1, POINT)
    if cuda.threadIdx.x == 0:
        slot[0] = tables.points[0]
    cuda.syncthreads()
    point, body, disks = slot[0], state.replicas[row], state.disks
    for disk in range(cuda.threadIdx.x, point.disks, cuda.blockDim.x):
        set_disk(gas, disk, read_record(disks[row, disk]))
    cuda.syncthreads()
    stream = random.stream_of(point, body)
    for step in range(body.step, body.stop):
        first = block.first_own_disk()
        while first < point.disks:
            words = random.random_words(stream, random.THERMOSTAT, step, first >> block.ONE)
            kick(point, None, None, gas, first, (words[0], words[1]))
            kick(point, None, None, gas, np.uint32(first + block.ONE), (words[2], words[3]))
            first = block.next_own_pair(first)
        block.drift_own_disks(point, gas)
    cuda.syncthreads()
    for disk in range(cuda.threadIdx.x, point.disks, cuda.blockDim.x):
        write_record(disks[row, disk], get_disk(gas, disk))
    if cuda.threadIdx.x == 0:
        body.step = body.stop

"""What the CUDA kernels cost at the paper's parameters, counted on the PTX runner."""

import math
from contextlib import closing
from dataclasses import dataclass, replace
from unittest import mock

import numpy as np

from gpusim.backends import construct
from gpusim.backends.cuda import simulation
from gpusim.backends.cuda.backend import plan_for
from gpusim.backends.cuda.windows import layout_of
from gpusim.backends.schemes import choose_scheme
from gpusim.kernels.cuda import warp
from gpusim.kernels.cuda.thermostat import shared_stream
from gpusim.kernels.cuda.toolkit import cuda, shared_array
from gpusim.kernels.cuda.window.forecast import forecast
from gpusim.kernels.cuda.window.kernel import read_in, write_out
from gpusim.kernels.cuda.window.shared_memory import LAYOUT
from gpusim.kernels.cuda.window.workspace import StepWindow, shared_workspace
from gpusim.kernels.records import POINT
from gpusim.model import Point, Setup
from tests.support.segments import advance

from .cuda_compile import ARCHITECTURES, MULTIPROCESSORS, compile_kernel
from .cuda_emulator import emulated_gpu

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


def packed_to(fraction, disks=200):
    return {"disks": disks, "box": math.sqrt(disks * math.pi / 4 / fraction)}


def plan_of(setup, architecture=120):
    return plan_for(choose_scheme(setup), setup, divmod(architecture, 10))


def resident_replicas(setup, kernel):
    """On one multiprocessor, with this compiled kernel."""
    plan = plan_of(setup, kernel.architecture)
    threads = max(plan.threads_per_replica, 32)
    sized_at_launch = int(layout_of(setup)["bytes"]) if plan.has_windows else 0
    warps = kernel.occupancy(threads, sized_at_launch) * MULTIPROCESSORS[kernel.architecture].warps
    return round(warps * 32 / plan.threads_per_replica)


def cost_of_step(setup, steps=1024, kernel=None, architecture=120):
    """A long run less a short one, of whole warps. `kernel` replaces the usual."""
    plan = plan_of(setup, architecture)
    plan = replace(plan, kernel=kernel) if kernel else plan
    replicas = 2 if plan.threads_per_replica > 1 else 32
    grid = (replicas, plan.threads_per_replica) if plan.threads_per_replica > 1 else (1, 32)
    with (
        emulated_gpu(divmod(architecture, 10), counting=True, checks=False) as launches,
        closing(construct("cuda")) as gpu,
        mock.patch.multiple(gpu, plan=lambda *_: plan, _grid=lambda *_: grid),
        mock.patch.multiple(simulation, FIRST_LAUNCH_WORK=1e15, FIRST_LAUNCH_REPLICA_WORK=1e15),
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
    """The real kernel's forecast, its kicks and flights, with no search, replay or body."""
    row, point_slot, layout_slot = cuda.blockIdx.x, shared_array(1, POINT), shared_array(1, LAYOUT)
    if warp.is_first_lane():
        point_slot[0], layout_slot[0] = tables.points[0], scratch[0][0]
    warp.meet()
    point, layout, replica = point_slot[0], layout_slot[0], state.replicas[row]
    work, stream = shared_workspace(layout), shared_stream(point, replica)
    read_in(point, None, state.disks[row], None, work)
    for step in range(replica.step, replica.stop, layout.steps):
        warp.meet()
        steps = np.uint32(min(layout.steps, replica.stop - step))
        forecast(point, None, work, StepWindow(stream, step, steps))
    warp.meet()
    write_out(point, None, state.disks[row], None, work)
    if warp.is_first_lane():
        replica.step = replica.stop

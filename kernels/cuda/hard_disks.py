"""The CUDA kernels for disks that are all stepped: a block for each replica."""

from dataclasses import replace
from functools import cache

import numpy as np
from numpy import float32, int32

from gpusim.kernels.cuda.block import advance_block
from gpusim.kernels.cuda.launch import Launch
from gpusim.kernels.cuda.toolkit import (
    Capability,
    Plan,
    Scratch,
    cuda,
    gpu_kernel,
    registers_for_half_occupancy,
)
from gpusim.kernels.flight.cells import Cells
from gpusim.kernels.flight.gas import Gas
from gpusim.kernels.flight.queue import Queue, node_count
from gpusim.kernels.records import Array

# Reservoirs that fit in shared memory: the most disks, the most cells, and the threads.
SHARED_SIZES = ((64, 18**2, 32), (256, 37**2, 128), (512, 48**2, 256), (1024, 60**2, 256))
# Above this many disks, a block takes all of a multiprocessor's registers.
MANY_DISKS, REGISTERS = 4096, 2**16


def plan(disks: int, capability: Capability) -> Plan:
    registers = registers_for_half_occupancy(capability)
    size = next((size for size in SHARED_SIZES if disks <= size[0]), None)
    if size:
        return _in_shared_memory(*size, registers)
    threads = REGISTERS // registers // 256 * 256 if disks > MANY_DISKS else 256
    return replace(_in_global_memory(registers), threads_per_replica=threads)


@cache
def _in_shared_memory(capacity: int, cell_count: int, threads: int, registers: int) -> Plan:
    nodes = node_count(capacity)

    def advance_in_shared_memory(
        points: Array,
        edges: Array,
        programs: Array,
        layouts: Array,
        values: Array,
        weights: Array,
        replicas: Array,
        disks: Array,
        samples: Array,
        launch: Launch,
    ) -> None:
        gas = Gas(
            cuda.shared.array(capacity, int32),
            cuda.shared.array(capacity, int32),
            cuda.shared.array(capacity, float32),
            cuda.shared.array(capacity, float32),
        )
        cells = Cells(cuda.shared.array(cell_count, int32), cuda.shared.array(capacity, int32))
        queue = Queue(cuda.shared.array(nodes, int32), cuda.shared.array(capacity, int32))
        tables = points, edges, programs, layouts, values, weights
        suspected = cuda.shared.array(capacity, int32)
        advance_block(tables, replicas, disks, samples, gas, cells, queue, suspected, launch)

    advance_in_shared_memory.__name__ += f"_{capacity}"
    advance_in_shared_memory.__qualname__ += f"_{capacity}"
    return Plan(gpu_kernel(advance_in_shared_memory, registers), threads, cell_count)


@cache
def _in_global_memory(registers: int) -> Plan:
    def advance_in_global_memory(
        points: Array,
        edges: Array,
        programs: Array,
        layouts: Array,
        values: Array,
        weights: Array,
        replicas: Array,
        disks: Array,
        samples: Array,
        all_integers: Array,
        all_floats: Array,
        all_heads: Array,
        all_nodes: Array,
        launch: Launch,
    ) -> None:
        integers, floats = all_integers[cuda.blockIdx.x], all_floats[cuda.blockIdx.x]
        gas = Gas(integers[0], integers[1], floats[0], floats[1])
        cells = Cells(all_heads[cuda.blockIdx.x], integers[2])
        queue = Queue(all_nodes[cuda.blockIdx.x], integers[3])
        tables = points, edges, programs, layouts, values, weights
        advance_block(tables, replicas, disks, samples, gas, cells, queue, integers[4], launch)

    return Plan(gpu_kernel(advance_in_global_memory, registers), 256, scratch=_scratch)


def _scratch(replicas: int, disks: int, cells: int) -> Scratch:
    return [
        ((replicas, 5, disks), np.int32),
        ((replicas, 2, disks), np.float32),
        ((replicas, cells), np.int32),
        ((replicas, node_count(disks)), np.int32),
    ]

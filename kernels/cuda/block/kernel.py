"""The block kernel's two entry points, which differ only in where they keep their arrays.

A replica's disks, cell list and event queue are in shared memory if they fit, and else in global
memory. Both kernels then run `time_loop.advance_block`.
"""

from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
from numpy import int32

from gpusim.kernels.arguments import State, Tables
from gpusim.kernels.cuda.block.search import BlockWorkspace, Candidates
from gpusim.kernels.cuda.block.time_loop import advance_block
from gpusim.kernels.cuda.launch import Launch
from gpusim.kernels.cuda.toolkit import (
    ComputeCapability,
    Plan,
    Scratch,
    cuda,
    gpu_kernel,
    registers_for_half_occupancy,
    shared_array,
)
from gpusim.kernels.flight.cells import Cells
from gpusim.kernels.flight.events import EventQueue, node_count
from gpusim.kernels.flight.gas import Gas
from gpusim.kernels.records import DISK, Array

THREADS = 256  # in a block, unless it has MANY_DISKS
SHARED_DISKS, SHARED_CELLS = 1024, 60**2  # the most that fit in shared memory
SHARED_NODES = node_count(SHARED_DISKS)
MANY_DISKS = 4096  # with more, a block has as many threads as a multiprocessor has registers for
MULTIPROCESSOR_REGISTERS = 2**16
REGISTERS_WITH_EXTRAS = (80, 96)  # for each thread, with one extra option and with more


def plan(disks: int, capability: ComputeCapability, extras: int) -> Plan:
    """How to launch this kernel. `extras` counts the options that need more registers."""
    by_extras = (registers_for_half_occupancy(capability), *REGISTERS_WITH_EXTRAS)
    registers = by_extras[min(extras, len(by_extras) - 1)]
    if disks <= SHARED_DISKS:
        return _in_shared_memory(registers)
    threads = THREADS
    if disks > MANY_DISKS:
        most_threads = MULTIPROCESSOR_REGISTERS // registers
        threads = most_threads // THREADS * THREADS
    return replace(_in_global_memory(registers), threads_per_replica=threads)


@cache
def _in_shared_memory(registers: int) -> Plan:
    def advance_in_shared_memory(
        tables: Tables, state: State, samples: Array, scratch: Any, launch: Launch
    ) -> None:
        gas = shared_array(SHARED_DISKS, DISK)
        cells = Cells(shared_array(SHARED_CELLS, int32), shared_array(SHARED_DISKS, int32))
        queue = EventQueue(shared_array(SHARED_NODES, int32), shared_array(SHARED_DISKS, int32))
        candidates = Candidates(shared_array(SHARED_DISKS, int32), shared_array(2, int32))
        advance_block(tables, state, samples, BlockWorkspace(gas, cells, queue, candidates), launch)

    return Plan(gpu_kernel(advance_in_shared_memory, registers), THREADS, SHARED_CELLS)


@cache
def _in_global_memory(registers: int) -> Plan:
    def advance_in_global_memory(
        tables: Tables, state: State, samples: Array, scratch: Any, launch: Launch
    ) -> None:
        all_integers, all_floats, all_heads, all_nodes = scratch
        row = cuda.blockIdx.x
        integers, floats = all_integers[row], all_floats[row]
        gas = Gas(integers[0], integers[1], floats[0], floats[1])
        cells = Cells(all_heads[row], integers[2])
        queue = EventQueue(all_nodes[row], integers[3])
        candidates = Candidates(integers[4], shared_array(2, int32))
        advance_block(tables, state, samples, BlockWorkspace(gas, cells, queue, candidates), launch)

    return Plan(gpu_kernel(advance_in_global_memory, registers), THREADS, scratch=_scratch)


def _scratch(replicas: int, disks: int, cells: int) -> Scratch:
    """The working arrays of the kernel in global memory."""
    return [
        ((replicas, 5, disks), np.int32),  # x, y, the cell list's links, partners, candidates
        ((replicas, 2, disks), np.float32),  # vx, vy
        ((replicas, cells), np.int32),  # the cell list's heads
        ((replicas, node_count(disks)), np.int32),  # the event queue's times
    ]

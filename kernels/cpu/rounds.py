"""The CPU kernel that ends a round of splitting."""

from gpusim.kernels.jit import cpu_kernel
from gpusim.kernels.records import Array
from gpusim.kernels.rounds import cut_into_runs


@cpu_kernel
def find_runs(rounds: Array, copies: Array, samples: Array, found: Array) -> None:
    for row in range(len(copies)):
        cut_into_runs(rounds, copies, samples, found, row)

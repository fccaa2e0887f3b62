"""A trivial kernel, which shows that the compiler and the driver work together."""

from gpusim.kernels.cuda.toolkit import cuda, gpu_kernel
from gpusim.kernels.records import Array


@gpu_kernel
def double(values: Array) -> None:
    values[cuda.threadIdx.x] *= 2

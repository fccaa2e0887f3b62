"""The cuda backend: the host's side of running the kernels on a GPU.

    backend        chooses each grid point's kernel, and the size of a batch
    windows        sizes the kernel for an ordinary gas of hard disks
    simulation     keeps a batch on the GPU, and launches its kernel
    device         memory and streams
    probe          whether a GPU works here at all, and if not, why
    kernel_check   whether each kernel follows the CPU on this GPU

A GPU runs threads in *warps* of 32, and warps in *blocks*. A block runs on one of the GPU's
*multiprocessors*, and has some of its fast *shared memory*. A *launch* starts a kernel on many
blocks, and a *stream* is a queue of launches and copies.
"""

from gpusim.backends.cuda.backend import CudaBackend

__all__ = ["CudaBackend"]

"""The cuda backend: the host's side of running the kernels on a GPU."""

from gpusim.backends.cuda.backend import CudaBackend

__all__ = ["CudaBackend"]

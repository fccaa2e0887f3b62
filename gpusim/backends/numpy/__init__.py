"""The numpy backend: the algorithm in float64 and physical units, written to be read.

It is a second copy of the physics on purpose, as a check on the kernels. It draws the same random
numbers as they do, so that short trajectories can be compared directly.
"""

from gpusim.backends.numpy._time_loop import NumpyBackend

__all__ = ["NumpyBackend"]

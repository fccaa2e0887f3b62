"""Numbers that all the CUDA kernels share. The host may import this with no CUDA installed."""

from numpy import int32, uint32

from gpusim.kernels.records import DISK

WARP = 32  # threads that a GPU runs in lockstep. Each is a *lane* of its warp.
HALF_WARP = WARP // 2

# numba declares an array of records as bytes that may start anywhere, and reads its fields as
# whole words. For capability 10.0 and later, CUDA 13 takes that literally and the GPU faults.
ALIGNMENT = DISK.itemsize  # bytes in the widest access, that of a whole disk

# numba takes a plain integer for 64 bits, which cost a GPU two registers. Indices use these.
ONE, TWO, FOUR = uint32(1), uint32(2), uint32(4)
LANES = uint32(WARP)
LARGEST_INT32 = int32(2**31 - 1)  # what a lane offers to a minimum if it has nothing

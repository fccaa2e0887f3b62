"""A gas of points in which those far from the body sleep, written once for the CPU and the GPU.

A point on level k sleeps until the step count is next a multiple of 2^k; level 0 is awake. Points
are kept as a stack with the deepest level first, so those that wake together are always its top.
"""

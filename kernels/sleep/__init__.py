"""Point particles that sleep while far from the body, written once for the CPU and the GPU.

A particle on level k sleeps until the step count is next a multiple of 2^k; level 0 is awake.
Particles are kept in order with the deepest level first, so those that wake together are the last.
"""

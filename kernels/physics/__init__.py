"""Pointwise physics, written once for the CPU and the GPU."""

"""Compiled code: the shared physics, and the CPU and CUDA loops around it."""

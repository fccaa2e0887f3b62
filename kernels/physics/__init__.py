"""The physics of one disk, one pair or one body, written once for the CPU and the GPU.

`step` says in which order a step uses the rest. All is in the grid units of `kernels.records`, in
which a step lasts 1. Dimensions are given in brackets.
"""

"""The CPU kernels: one thread's loops around the physics that it shares with the GPU.

`hard_disks`, `sleeping_points` and `ideal` each offer `advance`, for one scheme. `placement` draws
the disks' first states, and `splitting` works between the rounds of splitting. Those two serve a
GPU's runs too.

Kernels release the GIL and allocate nothing, so Python functions named `new_...` make their arrays.
They work on vectors of 16 numbers, the `lanes`. Hot loops avoid branches, which a processor would
often mispredict and a compiler cannot vectorise.
"""

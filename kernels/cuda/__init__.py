"""The CUDA kernels: a GPU's loops around the physics that it shares with the CPU.

| Gas                  | Module            | A replica is advanced by |
|----------------------|-------------------|--------------------------|
| Hard disks           | `window`          | a warp                   |
| Many hard disks      | `block`           | a block                  |
| Sleeping particles   | `sleeping_points` | a warp                   |
| The ideal reservoir  | `ideal`           | a thread                 |

Each offers a `plan`, which tells the host how to launch it. The terms are CUDA's:

- A *warp* is 32 threads, its *lanes*, which run in lockstep. A branch that one lane takes costs the
  time of all 32, so conditions are often joined with `&` and `|`, which do not branch.
- A *block* is some warps that run on one *multiprocessor*. They have a little fast *shared memory*,
  and can wait for each other at a *barrier*. The rest of the GPU's memory is *global*.
- A thread's own variables are in *registers*. The fewer it needs, the more warps fit on a
  multiprocessor. What does not fit *spills* into slow memory.
- A *launch* is one run of a kernel.

numba widens integer arithmetic to 64 bits, and a `range` with a stride costs a division. That is
why results are wrapped in `uint32`, and loops are written with `while`. `short_code` explains the
hints `do_not_unroll` and `address_in_register`.
"""

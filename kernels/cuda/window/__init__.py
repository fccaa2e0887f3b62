"""The CUDA kernel for an ordinary gas of hard disks: one warp for each replica.

Time passes in *windows* of a few steps. The kicks are known ahead, so each window goes:

1. `forecast`: every disk runs through the whole window in registers, as if it were alone. That
   gives its state at the end, and one of the `rectangles`, which holds its whole path.
2. `pair_list`: a cell list finds the pairs whose rectangles overlap, the *neighbour list*.
3. `replay`: only the disks of those pairs, and those near the body, are stepped again. In each step
   their `contacts` are predicted, and `collision_loop` takes them in time order. For every other
   disk, the forecast is the truth.

`steps` puts these together, and `kernel` is the loop over windows. `shared_memory` and `workspace`
provide the memory, and `kick_backlog` serves the control variate.

What stays true: a disk's path stays in its rectangle, and any two disks whose rectangles overlap
are listed and replayed. Where that cannot be kept up, the rest of the window replays every disk and
tests all pairs. The result is the same bit for bit, and so does not depend on where windows end.

Disk n *belongs* to lane n % 32. A set of a lane's disks is one word, with bit n // 32 for disk n.
So this kernel takes at most 1,024 disks.
"""

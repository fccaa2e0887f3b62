"""The flight of hard disks through one step, written once for the CPU and the GPU.

Each device finds the *candidates*, the disks that may collide in the step, in its own way. It then
*predicts* when each will, and takes the collisions in the order of their times. What they share:

- `gas`: the two layouts of a replica's disks.
- `cells`: the cell list, in which neighbours are sought.
- `events`: the queue of predictions, and carrying out its first.
- `budget`: the count of predictions, which pauses a long launch and finds a jam.
- `maps`: a sample of the gas for `fields`.
"""

"""The control variate for the drift, written once for the CPU and the GPU.

A table holds Q, the impulse that a disk will still give the body, over the disk's place and
velocity. It is along x for a slider, and angular for a rotor. A *move* is a random change to a
disk: a kick of the thermostat, or a whole sleep. Its *innovation* is Q after it, less the mean of Q
over all the moves that the disk could have made. That has mean zero whatever the table holds, and
so has any multiple that is known before the move.

1. `table` puts a move in the body's frame, and reads Q.
2. `innovation` gives the move's innovation.
3. `counting` weights it, and adds it to the replica's sums.

Nothing here changes a trajectory. `gpusim.control` makes the table and the weights, and
docs/variance-reduction.md gives the method.
"""

"""The control variate for the drift, written once for the CPU and the GPU.

A table holds Q, the impulse that a disk will still give the body, over the disk's place and
velocity. It is along x for a slider, and angular for a rotor. A kick's innovation is Q after it,
less the mean of that over the kick. It has mean zero whatever the table holds, and so has any
multiple that is known before the kick. Nothing here changes a trajectory. See
docs/variance-reduction.md.
"""

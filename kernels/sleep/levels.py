"""The records that describe the levels of sleep, in grid units."""

import numpy as np

from gpusim.kernels.records import DISK

LEVELS = 21

# For each grid point and each level: what a whole sleep does.
PROPAGATOR = np.dtype(
    [
        ("retention", np.float32),  # v' = retention v + kick a
        ("kick", np.float32),
        ("coast", np.float32),  # x' = x + coast v + drag a + spread b, for normals a and b
        ("drag", np.float32),
        ("spread", np.float32),
        ("square_clearance", np.float32),  # needed between the coasting path and the body
        ("body_coast", np.float32),  # the body's expected range reaches body_coast v ahead,
        ("body_wander", np.float32),  # and this much more either way
        ("body_recoil", np.float32),  # a hit can carry it this far past that range unnoticed
    ],
    align=True,
)

# For each replica and each particle.
PARTICLE = np.dtype([*DISK.descr, ("label", np.int32)], align=True)

# For each replica and each level.
LEVEL = np.dtype(
    [
        ("first", np.int64),  # where its particles start
        ("since", np.int64),  # the step at which they fell asleep
        ("range_low", np.int64),  # the body's expected range, for this level and all above
        ("range_high", np.int64),
    ],
    align=True,
)

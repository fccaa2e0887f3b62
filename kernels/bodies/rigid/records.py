"""A rigid body's records. Its angle is counted in 2^-32 turns, and so is as fine after any time.

The drive acts on `velocity`, whatever the motion:

    motion   position                velocity
    SLIDE    centre_x                along x
    TURN     orientation             its rate
    FREE     along its own x axis    along (direction_x, direction_y)
"""

import math

import numpy as np

from gpusim.kernels import records
from gpusim.kernels.bodies.geometry import Records
from gpusim.kernels.sleep import levels

SLIDE, TURN, FREE = range(3)
RADIANS = math.tau / 2**32  # in the unit of angle

POINT = [
    ("freedom", np.int32),  # SLIDE, TURN or FREE
    ("recoil_x", np.float32),  # m/M, or 0 where the body cannot move
    ("recoil_y", np.float32),
    ("recoil_spin", np.float32),  # m/I, or 0
    ("reach", np.float32),  # from the centre to the farthest corner
    ("slowest_rebound", np.float32),  # see `hits`
    ("load_push", np.float32),  # what the load adds to a free body's vx in half a step
    ("load_push_at_rest", np.float32),  # 0 if the drive holds it against the load
]

# In the body's frame. The edge's skin runs anticlockwise from `start` to `end`, which are measured
# from its corner.
EDGE = [
    (name, np.float32) for name in ("corner_x", "corner_y", "normal_x", "normal_y", "start", "end")
]

# Beside `flight_velocity`, which is along x. No checkpoint needs them.
FLIGHT_FIELDS = [
    ("flight_velocity_y", np.float32),
    ("flight_spin", np.float32),
    ("cascade", np.int32),  # repeated hits in this step
]

REPLICA = [
    *FLIGHT_FIELDS,
    ("centre_x", np.int64),  # unwrapped, as are the next two
    ("centre_y", np.int64),
    ("orientation", np.int64),
    # For a free body only:
    ("origin_x", np.int64),  # the centre at the end of burn-in
    ("origin_y", np.int64),
    ("direction_x", np.float64),  # a unit vector
    ("direction_y", np.float64),
    ("spin", np.float64),
    *records.FREE_SUMS,
]

SAMPLE = [(name, np.float64) for name in ("centre_x", "centre_y", "angle", "angular_velocity")]

LEVEL = [("range_low_y", np.int64), ("range_high_y", np.int64)]


def _extended(record: np.dtype, fields: list) -> np.dtype:
    return np.dtype([*((name, record[name]) for name in record.names or ()), *fields], align=True)


RECORDS = Records(
    _extended(records.POINT, POINT),
    np.dtype(EDGE, align=True),
    _extended(records.REPLICA, REPLICA),
    _extended(records.SAMPLE, SAMPLE),
    _extended(levels.LEVEL, LEVEL),
)

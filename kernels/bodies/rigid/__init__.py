"""A body of any outline, which slides, turns on an axle or moves freely.

`pose` has its records and its frame, `motion` moves it between hits, and `hits` finds and takes
those. `bodies` says what each of the functions below is for.
"""

from gpusim.kernels.bodies.rigid.hits import collide, contains, line_of_edge, time_of_contact
from gpusim.kernels.bodies.rigid.motion import (
    advance,
    begin_flight,
    complete_sample,
    frame_of,
    limits_of,
    measured_velocity,
    set_off,
    set_range,
    stays_in_range,
)
from gpusim.kernels.bodies.rigid.pose import RECORDS, bounds, frame_in_flight, pose_of, top_speed

__all__ = [
    "RECORDS",
    "advance",
    "begin_flight",
    "bounds",
    "collide",
    "complete_sample",
    "contains",
    "frame_in_flight",
    "frame_of",
    "limits_of",
    "line_of_edge",
    "measured_velocity",
    "pose_of",
    "set_off",
    "set_range",
    "stays_in_range",
    "time_of_contact",
    "top_speed",
]

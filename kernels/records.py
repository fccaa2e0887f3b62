"""The records that the host and the kernels exchange.

Kernels with disks work in grid units. The box is 2^32 long, so that int32 overflow is the periodic
boundary and the difference of two positions is the nearest image. A step lasts 1, and a disk's
mass is 1.
"""

from typing import Any, TypeAlias

import numpy as np

Record: TypeAlias = Any
Array: TypeAlias = Any
Index: TypeAlias = int | np.integer

BOX = 2.0**32

# Why a replica was halted.
OK, TOO_FAST, JAMMED, NOT_FINITE = range(4)

# How the drive moves the body: by a flow of physics.drive, or by a program. A sticky program's
# force jumps at v = 0.
LINEAR, CUBIC, SATURATING, DRY, UNIFORM, TURNING, PROGRAM, STICKY_PROGRAM = range(8)

TINY = 1e-30  # the force at this velocity stands for its limit as v goes to 0

# Every kind of point starts with these.
CLOCK_FIELDS = [
    ("burn_in_steps", np.int64),
    ("steps_per_sample", np.int64),
    ("key_low", np.uint32),
    ("key_high", np.uint32),
]

# And has these.
BODY_FIELDS = [
    ("edges", np.uint32),
    ("mass_ratio", np.float32),  # m/M
    ("rebound", np.float32),  # 1 + r
    ("drive", np.int32),
    ("drive_rate", np.float32),  # see physics.drive, or ideal.flows
    ("drive_bend", np.float32),
    ("first_of_velocity", np.uint32),  # the program's instructions before it do not depend on v
    ("instructions", np.uint32),
]

STACK = 6  # places in a program's stack

# Every kind of replica starts with these. The host fills them in anew for each call.
TASK_FIELDS = [
    ("step", np.int64),
    ("stop", np.int64),
    ("next_sample_step", np.int64),
    ("next_sample_row", np.int64),
    ("allowance", np.int64),  # predictions that this launch may still make; see flight.effort
    ("effort", np.int64),  # those made in the step that is under way, or 0 between steps
    ("reached", np.float32),  # the time within that step
    ("point", np.uint32),  # row in the table of points
    ("number", np.uint32),  # among its point's replicas
    ("stack", np.float64, (STACK,)),  # working space, kept out of a GPU's scarce registers
]

POINT = np.dtype(
    [
        *CLOCK_FIELDS,
        *BODY_FIELDS,
        ("disks", np.uint32),
        ("cells_per_side", np.uint32),
        ("deepest_level", np.uint32),  # of sleep
        ("angle_spread", np.float32),  # of phi in one step [2^-32 turns]
        ("damping", np.float32),  # gamma_th / m
        ("retention", np.float32),  # see physics.motion
        ("kick", np.float32),
        ("thermal_speed", np.float32),
        ("diameter", np.float32),
        ("half_width", np.float32),  # of the body with its skin, along x
        ("half_height", np.float32),
        ("skin", np.float32),
        ("usual_speed", np.float32),  # the search between adjacent cells covers slower disks
        ("top_speed", np.float32),  # faster things could meet a second periodic image
    ],
    align=True,
)

# An edge of the body with its skin: the points r with normal . r = offset.
EDGE = np.dtype([("normal_x", np.float32), ("normal_y", np.float32), ("offset", np.float32)], True)

REPLICA = np.dtype(
    [
        *TASK_FIELDS,
        ("position", np.int64),  # unwrapped; the low 32 bits are the place in the box
        ("origin", np.int64),  # position at the end of burn-in
        ("velocity", np.float64),
        ("next_velocity", np.float64),  # see formula.step
        ("planned_half", np.float64),
        ("planned_whole", np.float64),
        ("square_velocity_sum", np.float64),
        ("drive_gain", np.float64),  # the drive's share of the change in v^2
        ("virial", np.float64),
        ("disk_square_speed_sum", np.float64),  # over disks and samples
        ("body_collisions", np.int64),
        ("repeat_collisions", np.int64),
        ("disk_collisions", np.int64),
        ("start_velocity", np.float64),  # at the end of burn-in
        ("control_0", np.int64),  # see control.sums
        ("control_1", np.int64),
        ("control_2", np.int64),
        ("draws", np.int64),  # see sleep.noise
        ("angle", np.uint32),  # phi [2^-32 turns]
        ("last_hitter", np.int32),
        ("status", np.int32),
    ],
    align=True,
)

DISK = np.dtype([("x", np.int32), ("y", np.int32), ("vx", np.float32), ("vy", np.float32)], True)

SAMPLE = np.dtype([("position", np.float64), ("velocity", np.float64)], align=True)

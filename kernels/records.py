"""The records that the host and the kernels exchange.

Kernels with disks work in *grid units*. The box is 2^32 long, so that int32 overflow is the
periodic boundary and the difference of two positions is the nearest image. A step lasts 1, so a
velocity is also the distance flown in a step. A disk of the first reservoir has the mass 1.

A POINT holds one grid point's constants, and a REPLICA the state of one run without its disks.
`bodies.rigid.pose` extends both, and `ideal.records` has the ideal reservoir's. Checkpoints store a
replica's fields by name.
"""

from typing import Any, TypeAlias

import numpy as np

Record: TypeAlias = Any
Array: TypeAlias = Any
Index: TypeAlias = int | np.integer

BOX = 2.0**32

# See `fields`. Both are part of the store's format.
GROUPS = 16  # of replicas, each with its own sums. A replica's is its number modulo this.
QUANTA = 1024  # the units in which those sums count a typical disk's speed, to a factor of two

# A replica's status: OK, or why it was halted.
OK, TOO_FAST, JAMMED, NOT_FINITE, TOO_STIFF = range(5)

# How the drive moves the body: the flows of physics.drive. Any other force is a program.
LINEAR, CUBIC, SATURATING, DRY, UNIFORM, TURNING = range(6)

# Every kind of grid point starts with these.
CLOCK_FIELDS = [
    ("burn_in_steps", np.int64),
    ("steps_per_sample", np.int64),
    ("key_low", np.uint32),  # the two halves of its random numbers' key
    ("key_high", np.uint32),
]

# And has these.
BODY_FIELDS = [
    ("edges", np.uint32),  # how many the body has
    ("reservoirs", np.uint32),  # how many; see `reservoirs`
    ("is_second", np.uint32),  # whether this record is that of the second
    ("disk_mass", np.float32),  # over that of the first one's disks
    ("quanta_per_speed", np.float32),  # see `fields`
    ("mass_ratio", np.float32),  # m/M, which is 0 for a held body
    ("rebound", np.float32),  # 1 + r
    ("drive", np.int32),  # LINEAR, CUBIC, ...
    ("drive_rate", np.float32),  # see physics.drive, or ideal.flows
    ("drive_nonlinearity", np.float32),
    ("drive_load", np.float32),
    ("first_feature", np.uint32),  # see formula.rows
    ("first_jump", np.uint32),
    ("program_rows", np.uint32),
    ("shortest_substep", np.int32),  # see formula.substeps [ticks]
    ("swing_time", np.float32),  # see formula.substeps.STRICTEST [ticks]
    ("body_speed", np.float32),  # the body's thermal speed
]

STACK = 6  # places in a program's stack

# Every kind of replica starts with these. The host fills them in anew for each call.
TASK_FIELDS = [
    ("step", np.int64),
    ("stop", np.int64),  # the step at which this call ends
    ("next_sample_step", np.int64),
    ("next_sample_row", np.int64),
    ("budget", np.int64),  # predictions that this launch may still make; see flight.budget
    ("spent", np.int64),  # those made in the step that is under way, or 0 between steps
    ("reached", np.float32),  # the time within that step
    ("flight_velocity", np.float32),  # the body's in that step, since a GPU's float64 is slow
    ("point", np.uint32),  # row in the table of points
    ("number", np.uint32),  # among its point's replicas
    ("stack", np.float64, (STACK,)),  # working space, kept out of a GPU's scarce registers
]

# The sums that start from 0 when burn-in ends. Every kind of replica has the first.
BODY_SUMS = [
    ("drive_gain", np.float64),  # the drive's share of the change in v^2
    ("heat_sum", np.float64),  # the kinetic energy that hits have given the body
    ("heat_2_sum", np.float64),  # the same from the second reservoir
    ("body_collisions", np.int64),
]
DISK_SUMS = [
    ("square_velocity_sum", np.float64),  # the body's, over steps
    ("driven_velocity_sum", np.float64),  # the body's, at both ends of the drive's half steps
    ("disk_square_speed_sum", np.float64),  # over disks and samples
    ("virial", np.float64),  # separation . impulse, over the collisions of disks
    ("repeat_collisions", np.int64),  # hits by the disk that also made the one before
    ("disk_collisions", np.int64),
    ("control_0", np.int64),  # see control.sums
    ("control_1", np.int64),
    ("control_2", np.int64),
]
IDEAL_SUMS = [("square_velocity_integral", np.float64)]
FREE_SUMS = [("square_angular_velocity_sum", np.float64)]  # in radians, over steps
# A replica's record is `extended` by these only where a grid point needs them.
HELD_SUMS = [("impulse_sum", np.float64)]  # on a held body; angular for a rotor
SECOND_GAS_SUMS = [("disk_square_speed_2_sum", np.float64)]
SUM_NAMES = {
    name for name, _ in BODY_SUMS + DISK_SUMS + IDEAL_SUMS + FREE_SUMS + HELD_SUMS + SECOND_GAS_SUMS
}

POINT = np.dtype(
    [
        *CLOCK_FIELDS,
        *BODY_FIELDS,
        ("disks", np.uint32),
        ("cells_per_side", np.uint32),  # of the cell list
        ("deepest_level", np.uint32),  # of sleep
        ("shallowest_level", np.uint32),  # whose sleep is one window
        ("angle_spread", np.float32),  # of phi in one step [2^-32 turns]
        ("damping", np.float32),  # gamma_th / m
        ("retention", np.float32),  # see physics.motion.thermostat
        ("kick", np.float32),
        ("thermal_speed", np.float32),  # a disk's, sqrt(kT/m)
        ("swim_push", np.float32),  # (1 - retention) swim_speed
        ("turn_spread", np.float32),  # of a heading in one step [2^-24 turns]
        ("tumble_chance", np.int32),  # in one step [2^-31]
        ("disk_bounce", np.float32),  # see physics.collisions.Bounce
        ("elastic_approach", np.float32),
        ("diameter", np.float32),
        ("half_width", np.float32),  # of the body with its skin, along x
        ("half_height", np.float32),
        ("skin", np.float32),  # the thin layer on the body in which a disk counts as touching
        ("cells_per_length", np.float32),  # of the maps of `fields`
        ("usual_speed", np.float32),  # the search between adjacent cells covers slower disks
        ("top_speed", np.float32),  # faster things could meet a second periodic image
    ],
    align=True,
)

REPLICA = np.dtype(
    [
        *TASK_FIELDS,
        ("position", np.int64),  # unwrapped; the low 32 bits are the place in the box
        ("origin", np.int64),  # position at the end of burn-in
        ("velocity", np.float64),
        ("next_velocity", np.float64),  # see formula.step
        ("planned_half", np.float64),
        ("planned_whole", np.float64),
        ("origin_velocity", np.float64),  # at the end of burn-in
        *BODY_SUMS,
        *DISK_SUMS,
        ("draws", np.int64),  # see sleep.particles
        ("spread_draws", np.int64),
        ("angle", np.uint32),  # phi [2^-32 turns]
        ("last_hitter", np.int32),  # the label of the disk that hit the body last
        ("status", np.int32),
    ],
    align=True,
)

DISK = np.dtype(
    [("x", np.int32), ("y", np.int32), ("vx", np.float32), ("vy", np.float32)], align=True
)

# The body at a sample's time. Its position is counted from the end of burn-in.
SAMPLE = np.dtype([("position", np.float64), ("velocity", np.float64)], align=True)
# A sample that is `extended` by any of the replica's sums gets a copy of them.
ENERGY_SUMS = [(name, np.float64) for name in ("heat_sum", "heat_2_sum", "drive_gain")]


def extended(record: np.dtype, fields: list) -> np.dtype:
    """A type of record with more fields at its end."""
    return np.dtype([*((name, record[name]) for name in record.names or ()), *fields], align=True)

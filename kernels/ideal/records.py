"""The ideal reservoir's records.

The unit of speed is a disk's thermal speed, sqrt(kT/m). The unit of time is the tick, about 2^-30
of a step: a clock that counts them is equally fine all through the step.
"""

import numpy as np

from gpusim.kernels.records import BODY_FIELDS, CLOCK_FIELDS, TASK_FIELDS

TOP_SPEED = 1e4  # beyond it the body has run away
LOOK_AHEAD = 3.0  # mean waits for a candidate, over which one bound on the hit rate must hold

POINT = np.dtype(
    [
        *CLOCK_FIELDS,
        *BODY_FIELDS,
        ("ticks_per_step", np.int32),
        ("ticks_per_turn", np.int32),  # between turns of the active Brownian angle
        ("angle_spread", np.float32),  # of phi in one turn [2^-32 revolutions]
        ("horizon", np.float32),  # for t within it, |v| gains at most t (growth |v| + push)
        ("shortest_leg", np.int32),
        ("growth", np.float32),
        ("push", np.float32),
        ("thermal_rate", np.float32),  # of hits on a body at rest
        ("sweep_rate", np.float32),  # of hits on a fast body, for each unit of its speed
    ],
    align=True,
)

# The ways to weight the edges: by length, and by the height that they show to +x and to -x.
ALL_ROUND, FORWARD, BACKWARD = range(3)

# `last_word` is, for each weighting, the greatest random word that picks this edge or one before.
EDGE = np.dtype(
    [
        ("normal_x", np.float32),
        ("last_word_all_round", np.uint32),
        ("last_word_forward", np.uint32),
        ("last_word_backward", np.uint32),
    ],
    align=True,
)

REPLICA = np.dtype(
    [
        *TASK_FIELDS,
        ("position", np.float64),  # from the end of burn-in
        ("origin", np.float64),  # where that was
        ("velocity", np.float64),
        ("square_velocity_integral", np.float64),
        ("drive_gain", np.float64),  # the drive's share of the change in v^2
        ("body_collisions", np.int64),
        ("angle", np.uint32),  # phi [2^-32 revolutions]
        ("status", np.int32),
    ],
    align=True,
)

"""The ideal reservoir's records.

The unit of speed is a disk's thermal speed, sqrt(kT/m). The unit of time is the tick, about 2^-30
of a step: a clock that counts them is equally fine all through the step.

A rotor's velocity is that of its longest lever, which makes it a slider: see `model.geometry`. With
two reservoirs, the units are the first one's, and the grid point's edges are those of both.
"""

import numpy as np

from gpusim.kernels.records import BODY_FIELDS, BODY_SUMS, CLOCK_FIELDS, IDEAL_SUMS, TASK_FIELDS

TOP_SPEED = 1e4  # beyond it the body has run away, and is halted
MOST_SUBSTEPS = 2**25  # in a step
LOOK_AHEAD = 3.0  # mean waits for a proposal, over which one bound on the hit rate must hold

POINT = np.dtype(
    [
        *CLOCK_FIELDS,
        *BODY_FIELDS,
        ("ticks_per_step", np.int32),
        ("ticks_per_turn", np.int32),  # between turns of the active Brownian angle
        ("angle_spread", np.float32),  # of phi in one turn [2^-32 revolutions]
        ("horizon", np.float32),  # for t within it, |v| gains at most t (growth |v| + push)
        ("growth", np.float32),
        ("push", np.float32),
        ("disk_speed", np.float32),  # in this reservoir
        ("thermal_rate", np.float32),  # of hits on a body at rest
        ("sweep_rate", np.float32),  # of hits on a fast body, for each unit of its speed
    ],
    align=True,
)

# The ways to weight the edges: by their hits at rest, and by the disks that they sweep either way.
ALL_ROUND, FORWARD, BACKWARD = range(3)

# For each weighting, the greatest random word that picks this edge or one before.
_LAST_WORDS = [(f"last_word_{name}", np.uint32) for name in ("all_round", "forward", "backward")]
# A slider's edge has one lever, n_x. For any other body it is a piece, along which the lever
# changes linearly.
EDGE = np.dtype([("lever", np.float32), *_LAST_WORDS], align=True)
PIECE = np.dtype([*EDGE.descr, ("last_lever", np.float32), ("reservoir", np.uint32)], align=True)

# Where a launch ended within a step: see `replica.StepSoFar`. No checkpoint needs them.
PAUSE_FIELDS = [
    ("paused_distance", np.float64),
    ("paused_square", np.float64),
    ("paused_gain", np.float64),
    ("paused_tick", np.int32),
    ("paused_reach", np.int32),  # its `trial_ticks`
]

REPLICA = np.dtype(
    [
        *TASK_FIELDS,
        *PAUSE_FIELDS,
        ("position", np.float64),  # from the end of burn-in
        ("origin", np.float64),  # where that was
        ("velocity", np.float64),
        *BODY_SUMS,
        *IDEAL_SUMS,
        ("angle", np.uint32),  # phi [2^-32 revolutions]
        ("status", np.int32),
    ],
    align=True,
)

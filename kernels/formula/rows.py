"""The rows of a program, which `backends.schemes.programs` writes.

They come in three parts:

1. The instructions that give the body's acceleration.
2. From `point.first_feature`: for each feature, a heading, and then the instructions that give its
   argument.
3. From `point.first_jump` to `point.program_rows`: the velocities at which the force jumps.

An instruction sets accumulator = scale * operation(accumulator, operand), with

    operand = constant + per_velocity v + per_position x + per_time t

Headings and jumps use the same record, with the meanings that its comments give.
"""

import numpy as np

# The operations. Those from SAME on take one value, and `machine.applied` relies on their order.
ADD, MULTIPLY, DIVIDE, POWER, MIN, MAX, MOD, SAME, ABS, SIGN, FLOOR, SQRT, LOG = range(13)
TANH, ATAN, EXP, SINH, COSH, SIN, COS, TAN = range(13, 21)
# What comes before the operation: nothing; the accumulator is pushed, and takes the operand's
# value; or the operand is popped.
KEEP, PUSH, POP = range(3)

# The kinds of feature: see `gpusim.formula.features.Kind`.
SMOOTH, SWITCH, STAIRS = range(3)
MARGIN = 0.98  # of the way to a feature's limit, so that a second try seldom passes it
ROUNDING = 1e-15  # relative, between two ways of computing an argument

ROW = np.dtype(
    [
        ("constant", np.float64),  # a feature's `least`; a jump's velocity
        ("per_velocity", np.float64),
        ("per_position", np.float64),
        ("per_time", np.float64),
        ("scale", np.float64),  # a feature's `share`; how far from a jump its limits are taken
        ("operation", np.int16),  # a feature's kind
        ("move", np.int16),
        ("place", np.uint16),  # in the stack; the number of a feature's instructions
        ("is_reversed", np.int16),  # the operand comes first, and the accumulator second
    ],
    align=True,
)

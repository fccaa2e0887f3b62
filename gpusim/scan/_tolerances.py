"""When the scan takes two floats to be the same number. All are relative unless they say otherwise.

A user means 0.1 where NumPy gives 0.10000000000000003, and the scan stores what was meant. That
value is hashed into the grid point's id and random key. So a change to any tolerance in the first
three groups could part a scan from the stores that it has made.
"""

# One value. A float64 is rounded by 1e-16, and a float32 by 6e-8.
ARITHMETIC = 1e-12  # a count or a fraction of pi that float64 arithmetic has made
SINGLE_PRECISION = 1e-6  # a few roundings of a float32
RIGHT_ANGLE = 1e-7  # radians: pi/2 as a float32, or to seven decimals or more, means the rod
WHOLE_SAMPLES = 1e-11  # duration / sample_interval: messages suggest both to only twelve digits

# The values of an axis. One is replaced by a shorter decimal only if it is within both of these.
AXIS_NOISE = 2e-15  # of the axis's largest value: a few roundings
VALUE_NOISE = 1e-13  # of the value itself, which protects the low end of a logarithmic axis
# An axis that crosses zero is left with one value near it. That is taken for 0 if it is so far
# below both the largest value and the next smallest, which is not so on a logarithmic axis.
ZERO_BESIDE_LARGEST, ZERO_BESIDE_NEXT = 100 * AXIS_NOISE, 1e-9
SINGLE_ZERO_BESIDE_NEXT = 1e-3  # in float32: the next must be this far clear of the noise

# The coordinates of an outline, over the largest of them.
COMPUTED_COORDINATE = 1e-13  # from sines and rotations in float64
PRINTED_COORDINATE = 2e-5  # from a file with six digits

# These decide only what is found or refused.
SAME_VALUE = 1e-9  # a computed value finds its place on an axis, or counts as at its maximum
AT_LIMIT = 2e-6  # a value at a limit, typed to seven digits, may round to just over it

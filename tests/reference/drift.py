"""How a measured drift is held against a reference's. Each is a pair (value, standard error).

A drift is often tiny beside the body's speed, so a test that is loose by a small share of that
speed can pass with no drift at all.
"""

import math

from tests.support.statistics import assert_agrees

# In the reference's standard errors. A test takes 8 to tell a drift from zero, if its own run has
# no error at all; with 12, a run as long as the reference's will do.
LEAST_CLEAR_DRIFT = 12


def is_clear(reference):
    return abs(reference[0]) > LEAST_CLEAR_DRIFT * reference[1]


def assert_drift_agrees(measured, reference, resolving=math.inf):
    """Also fails if the run cannot tell the drift from zero, or show a gap of `resolving`."""
    assert_agrees(measured, reference, resolving=min(abs(reference[0]), resolving))


def assert_no_false_drift(measured, reference, resolving):
    """For a drift that cannot be told from zero: a far larger one fails, but none at all passes."""
    assert_agrees(measured, reference, resolving=resolving)

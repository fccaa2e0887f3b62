"""Whether a stretch of the body's path resolves the force's features: see `formula.features`."""

import math

from numpy import float64, uint32

from gpusim.kernels.formula import rows
from gpusim.kernels.formula.functions import floor
from gpusim.kernels.formula.machine import Variables, run
from gpusim.kernels.jit import strict_device
from gpusim.kernels.records import Array, Record


@strict_device
def resolved_share(
    point: Record,
    program: Array,
    replica: Record,
    start: Variables,
    middle: Variables,
    end: Variables,
) -> float64:
    """Roughly how much of the stretch through these three states does. 1 if all of it does."""
    share, row = float64(1), point.first_feature
    while row < point.first_jump:
        feature, first_row = program[row], uint32(row + uint32(1))
        row = uint32(first_row + feature.place)
        first = second = third = float64(0)
        for place in range(3):  # a loop, so that the machine is compiled only once here
            state = start if place == 0 else middle if place == 1 else end
            first, second, third = second, third, run(program, replica, first_row, row, state)
        if abs(first) < math.inf:
            # A parabola stays within its ends and its Bezier point.
            to_end = third - first
            to_bezier_point = 2 * (second - first) - 0.5 * to_end
            share = min(share, _share_of_move(feature, first, to_end))
            share = min(share, _share_of_move(feature, first, to_bezier_point))
    return share


@strict_device
def _share_of_move(feature: Record, value: float64, move: float64) -> float64:
    """How much of a move from this value the feature's argument may make."""
    if move != move:
        return float64(0)
    if feature.operation == rows.SWITCH:
        if (value > 0 and move > 0) or (value < 0 and move < 0):
            return float64(1)
        room = float64(abs(value))
    elif feature.operation == rows.STAIRS:
        fraction, rounding = value - floor(value), rows.ROUNDING * abs(value)
        is_clear = min(fraction, 1 - fraction) >= rounding
        room = (fraction if move < 0 else 1 - fraction) - rounding if is_clear else float64(0)
    else:
        room = feature.constant + feature.scale * abs(value)
    return float64(1) if move == 0 or abs(move) < room else rows.MARGIN * room / abs(move)

"""Sizing backend calls from their measured speed."""

import math
from collections.abc import Hashable, Iterable

from gpusim.backends.schemes import choose_scheme
from gpusim.model import Setup, capabilities, scales

FIRST_CALL_STEPS = 8
GROWTH = 8
LONGEST_CALL = 5  # times the usual, since a run can stop only between two
OVERHEADS_PER_CALL = 4  # at least, so that a slow host still leaves the device most of the time


def step_work(setup: Setup) -> float:
    """A guess at the cost of one replica's step, in disk-steps."""
    return choose_scheme(setup).step_cost(setup)


def family(setup: Setup) -> Hashable:
    """Equal for points that a backend batches alike, and whose steps cost about the same."""
    point = setup.point
    if not point.reservoir.has_disks:
        return (_octave(1 + scales.cruising_speed(point) / point.gas_velocity),)
    # A fast body goes without the control variate, which can double the cost of a step.
    is_fast = setup.variance_reduction and scales.cruising_speed(point) > point.gas_velocity / 2
    if capabilities.SLEEP.allows(point):
        return (
            point.disks_held,
            setup.may_sleep,
            _octave(point.gamma_th),
            _octave(point.box),
            is_fast,
        )
    has_simplest_kernel = point.has_simple_hits and point.has_one_thermal_gas
    return point.disks_held, _octave(point.packing_fraction), is_fast, has_simplest_kernel


class CallSizer:
    """How many steps one call can take, for each family, to compute for about `seconds`.

    A CPU's time goes with steps times replicas, and a half-empty GPU's with steps alone, so
    both are bounded.
    """

    def __init__(self) -> None:
        self._limits: dict[Hashable, tuple[float, float]] = {}

    def steps(self, kind: Hashable, replicas: int) -> int:
        steps, replica_steps = self._limits.get(kind, (FIRST_CALL_STEPS, math.inf))
        return max(1, int(min(steps, replica_steps / replicas)))

    def learn(
        self,
        calls: Iterable[tuple[Hashable, int, int]],
        computing: float,
        overhead: float,
        seconds: float,
    ) -> None:
        """`calls` has the family, replicas and steps of each part of one call.

        Only the time spent computing is set against the steps, so no overhead can shorten a call.
        """
        wanted = max(seconds, min(OVERHEADS_PER_CALL * overhead, LONGEST_CALL * seconds))
        factor = min(GROWTH, wanted / max(computing, 1e-9))
        parts = list(calls)
        replica_steps = factor * sum(replicas * steps for _, replicas, steps in parts)
        steps = factor * max(steps for _, _, steps in parts)
        for kind in {kind for kind, _, _ in parts}:
            # A quick call may only have run out of work, which is no reason to slow down.
            known = self._limits.get(kind, (0, 0)) if factor > 1 else (0, 0)
            self._limits[kind] = max(steps, known[0]), max(replica_steps, known[1])


def _octave(value: float) -> int | None:
    return round(math.log2(value)) if value > 0 else None

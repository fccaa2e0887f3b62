"""A grid point together with its clock (the step, burn-in and samples) and its random key."""

import hashlib
import json
import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

from gpusim.model import capabilities, scales
from gpusim.model.point import Point
from gpusim.rounding import canonical

BURN_IN_RELAXATIONS = 10  # the default burn-in, in units of `scales.settling_time`
HITS_PER_IDEAL_STEP = 16  # on a body at rest, on average
FIELD_SIZES = 6  # the default side of a map of the gas, over the body's size
# Upper estimates for a checkpoint.
BYTES_PER_REPLICA = 1024
BYTES_PER_DISK = 20  # x, y, vx, vy and a swimmer's heading


@dataclass(frozen=True)
class Setup:
    """All that fixes the trajectories of a point's replicas, whatever their number or length.

    Time is counted in steps from the start of burn-in. The ideal reservoir has no step error:
    its `dt` only marks the moments at which a run may pause.
    """

    point: Point
    seed: int
    sample_interval: float
    steps_per_sample: int
    burn_in_steps: int
    sleep: bool = True
    variance_reduction: bool | Literal["always"] = True
    stored_key: tuple[int, int] | None = None  # the `key` that a store began the point with
    field_bins: int = 0
    field_size: float | None = None
    sample_energy: bool = False

    @classmethod
    def create(
        cls,
        point: Point,
        *,
        seed: int = 0,
        sample_interval: float = 500.0,
        dt: float | None = None,
        burn_in: float | None = None,
        sleep: bool = True,
        variance_reduction: bool | Literal["always"] = True,
        field_bins: int = 0,
        field_size: float | None = None,
        sample_energy: bool = False,
    ) -> "Setup":
        """A setup with the defaults filled in, and the step shortened to fit `sample_interval`."""
        if burn_in is None:
            burn_in = BURN_IN_RELAXATIONS * scales.settling_time(point)
        if not point.reservoir.has_disks:
            dt = HITS_PER_IDEAL_STEP / scales.body_collision_rate(point)
        elif dt is None:
            dt = scales.accurate_step(point)
        steps_per_sample = _round_up(sample_interval / dt)
        burn_in_steps = _round_up(burn_in * steps_per_sample / sample_interval)
        return cls(
            point,
            seed,
            float(sample_interval),
            steps_per_sample,
            burn_in_steps,
            sleep,
            variance_reduction,
            field_bins=field_bins,
            field_size=field_size,
            sample_energy=sample_energy,
        )

    def with_clock(self, dt: float, burn_in: float) -> "Setup":
        """A copy with the step and the burn-in that a store has recorded [time]."""
        steps_per_sample, burn_in_steps = round(self.sample_interval / dt), round(burn_in / dt)
        return replace(self, steps_per_sample=steps_per_sample, burn_in_steps=burn_in_steps)

    @property
    def dt(self) -> float:
        """The time step."""
        return self.sample_interval / self.steps_per_sample

    @property
    def burn_in(self) -> float:
        """The time before measuring starts."""
        return self.burn_in_steps * self.dt

    @property
    def may_sleep(self) -> bool:
        """Whether point particles far from the body may skip steps.

        Those that do have no present place, and so could not be put on a map of the gas.
        """
        return self.sleep and capabilities.SLEEP.allows(self.point) and not self.field_bins

    @property
    def field_side(self) -> float:
        """The side of the square that the gas's maps cover [length]."""
        size = 2 * max(max(own.body.half_extent) for own in self.point.per_reservoir)
        return self.field_size or min(FIELD_SIZES * size, scales.widest_field(self.point))

    @property
    def state_bytes(self) -> int:
        """About the most that one replica's checkpoint takes."""
        return BYTES_PER_REPLICA + BYTES_PER_DISK * self.point.disks_held

    @cached_property
    def key(self) -> tuple[int, int]:
        """The key of the Philox random numbers, as two 32-bit words.

        It is a hash of the seed, the physical parameters and the step.
        """
        if self.stored_key:
            return self.stored_key
        word = _hashed([self.seed, _described({**self.point.identity(), "dt": self.dt})])
        return word & 0xFFFFFFFF, word >> 32

    def time_at(self, step: int) -> float:
        """The time at a step, as a formula's t and a store have it: negative during burn-in."""
        return (step - self.burn_in_steps) * self.dt

    def step_of_sample(self, sample: int) -> int:
        """The step at which a sample is taken. Sample 0 ends the burn-in."""
        return self.burn_in_steps + sample * self.steps_per_sample

    def samples_taken(self, step: int) -> int:
        """How many samples a replica has given once it has been advanced to `step`."""
        if step == 0 or step < self.burn_in_steps:
            return 0
        return (step - self.burn_in_steps) // self.steps_per_sample + 1


def point_id(point: Point) -> float:
    """A hash of the physical parameters, small enough for a float64 to hold."""
    return float(_hashed(_described(point.identity())) >> 12)  # 52 bits


def _described(parameters: dict[str, Any]) -> dict[str, Any]:
    """The parameters as they are hashed, with numbers to twelve digits."""
    return {name: canonical(value) for name, value in parameters.items()}


def _hashed(content: Any) -> int:
    """64 bits that depend on all of the content, and are the same on every machine."""
    digest = hashlib.sha256(json.dumps(content, sort_keys=True).encode()).digest()
    return int.from_bytes(digest[:8], "little")


def _round_up(ratio: float) -> int:
    """A ratio of times rounded up, unless it exceeds a whole number only by rounding."""
    return math.ceil(ratio * (1 - 1e-12))

"""Reasons to distrust a grid point's estimates. Each is a stable code, a colon, and a remedy.

Most follow from the point's parameters, or from its halted replicas. Two ask the sampled velocities
whether the replicas have forgotten their start: `Trend` finds a velocity that is still changing,
and `DirectionCounts` an active body that keeps its first direction.
"""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtrit

from gpusim.analysis._averages import Array, Ratio
from gpusim.analysis._harmonics import advised_clock, harmonics_of
from gpusim.analysis._point_data import PointData
from gpusim.analysis._totals import PointEstimates
from gpusim.backends.base import Status
from gpusim.model import Point, Setup, landscape_of, scales
from gpusim.model.dynamics import gas_friction

FALSE_ALARM = 3e-6  # chance that one comparison finds a trend in a steady state
FEWEST_REPLICAS = 10  # two errors then cover the truth 92% of the time
SHORTEST_BURN_IN = 3  # relaxation times
LARGEST_STEP = 2  # times the largest accurate step
FORGETTING = 5  # times the memory of an active body's direction, which a run must span

# These texts hold no figures, so that a table of many points lists each only once.
UNFINISHED = "unfinished: Work remains at this point. Repeat the run command to carry on."
RUNAWAY = (
    "runaway: The drive outweighs the gas's friction and nothing in it limits the speed, so there "
    "is no steady state near thermal speeds. {remedy}, or use a drive that limits the speed, as "
    "with omega or zeta above 0."
)
TOO_FAST = (
    "runaway: Replicas ran away and were halted. The rest would give biased estimates, so there "
    "are none. Weaken the drive, lower dt or enlarge the box."
)
NOT_FINITE = (
    "not-finite: Replicas were halted where the formula gave infinity or NaN. The rest would give "
    "biased estimates, so there are none. Change the formula so that it holds for every v, x and t."
)
TOO_STIFF = (
    "too-stiff: Replicas were halted where the formula changed too fast to be followed. The rest "
    "would give biased estimates, so there are none. Soften its walls, poles and pulses, or lower "
    "dt among disks and sample_interval in the ideal reservoir."
)
LARGE_STEP = (
    "large-dt: The step is over twice the largest accurate one, which may bias every estimate. "
    "Lower dt, or leave it out. gpusim converge measures the bias."
)
FEW_REPLICAS = (
    f"few-replicas: Errors from fewer than {FEWEST_REPLICAS} replicas are unreliable, and one "
    "replica gives none. Raise replicas."
)
SHORT_BURN_IN = (
    "short-burn-in: The body had not reached its steady state when measuring began. Raise "
    "burn_in. gpusim converge measures the bias."
)
RARE_REVERSALS = (
    "rare-reversals: The active body reversed too rarely to forget the direction it started in, "
    "so the mean velocity may be off by more than its error. If the force depends on v alone, "
    "gpusim reversals finds the true drift. Otherwise raise burn_in and duration, or lower the "
    "mass."
)
SHORT_RUN = (
    "short-run: The run is too short to give the diffusion coefficient. Raise duration to ten or "
    "more velocity correlation times, with several samples and replicas."
)
NO_THERMOSTAT = (
    "no-thermostat: With gamma_th = 0 the gas keeps the momentum and heat that it is given, so a "
    "driven body has no steady state and an undriven one may not diffuse. Set gamma_th above 0."
)
WIND = " Otherwise zero_momentum = true removes the wind that the gas starts with."


def find_warnings(
    data: PointData, found: PointEstimates, measured_gamma: float | None
) -> list[str]:
    """A grid point's warnings. `measured_gamma` [mass/time] replaces the paper's Eq. 6."""
    point = data.setup.point
    friction = gas_friction(point, measured_gamma)
    checks = {
        UNFINISHED: found.complete < 1,
        _runaway_warning(point, friction, measured_gamma): _runs_away(point, friction),
        TOO_FAST: Status.TOO_FAST in found.halted,
        _jammed_warning(point): Status.JAMMED in found.halted,
        NOT_FINITE: Status.NOT_FINITE in found.halted,
        TOO_STIFF: Status.TOO_STIFF in found.halted,
        LARGE_STEP: _is_step_too_large(data.setup),
    }
    warnings = [text for text, applies in checks.items() if applies]
    if problem := point.doubtful_axle:
        warnings.append(f"second-centre: {problem}")
    if problem := scales.unresolved_feature(point, data.setup.dt):
        warnings.append(f"sharp-force: {problem}")
    if found.replicas and not found.halted:
        warnings.extend(_statistical_warnings(data, found))
    return warnings


def period_warning(data: PointData, withheld: list[str]) -> str:
    """The warning that a periodic force has spoilt these results, with a run that would not."""
    harmonics = harmonics_of(data.setup.point.total_force)
    assert harmonics, "only a periodic force has anything withheld"
    sample_interval, duration = advised_clock(data, harmonics)
    return (
        "period: The run or its samples do not cover the force's period evenly, so these are "
        f"withheld: {', '.join(withheld)}. Run with sample_interval = {sample_interval:.13g} and "
        f"duration = {duration:.13g} into a new store."
    )


def _runs_away(point: Point, friction: float) -> bool:
    return point.drive.is_on and point.drive.force.outweighs(friction)


def _runaway_warning(point: Point, friction: float, measured_gamma: float | None) -> str:
    """The warning, with the gas's real `friction` as a multiple of the summary's gamma."""
    share = friction / (measured_gamma or point.gamma)
    # Rounded towards zero, so that following the remedy is enough.
    limit = "-gamma" if math.isclose(share, 1) else f"-{0.995 * share:.3g} gamma"
    return RUNAWAY.format(remedy=f"Raise gamma_hat above {limit}")


def _jammed_warning(point: Point) -> str:
    if point.restitution < 1 and point.has_simple_hits:
        # A light body then meets the same disks without end, whatever dt.
        remedies = ["raise restitution or mass", "lower the density"]
    else:
        remedies = ["lower the density or dt"]
    if point.drive.is_on:
        remedies.append("weaken the drive")
    if point.load:
        remedies.append("weaken the load")
    return (
        "jammed: Replicas were halted in an endless chain of collisions. The rest would give "
        f"biased estimates, so there are none. {', or '.join(remedies).capitalize()}."
    )


def _is_step_too_large(setup: Setup) -> bool:
    if not setup.point.reservoir.has_disks:
        return False
    return setup.dt > LARGEST_STEP * scales.accurate_step(setup.point) * (1 + 1e-9)


def _statistical_warnings(data: PointData, found: PointEstimates) -> Iterator[str]:
    """The warnings about too few replicas, or too short a run or burn-in."""
    point = data.setup.point
    has_diffusion = not point.body.is_held and "diffusion" not in found.withheld
    lacks_diffusion = has_diffusion and math.isnan(found["diffusion"].value)
    if found.withheld:
        yield period_warning(data, found.withheld)
    if found.replicas < FEWEST_REPLICAS:
        yield FEW_REPLICAS
    is_isolated = any(each.reservoir.is_isolated for each in point.per_reservoir)
    if is_isolated and (lacks_diffusion or not point.is_in_equilibrium):
        yield NO_THERMOSTAT if point.zero_momentum else NO_THERMOSTAT + WIND
        return  # a longer run or burn-in would not help
    if lacks_diffusion and not landscape_of(point).is_confined:
        yield SHORT_RUN
    if not point.starts_steady:
        yield from _memory_warnings(data, found)


def _memory_warnings(data: PointData, found: PointEstimates) -> Iterator[str]:
    """The warnings that the replicas have not forgotten their start."""
    point = data.setup.point
    has_two_directions = _has_two_directions(point)
    trend, counts = Trend(), DirectionCounts(point.thermal_speed, data.grid.spacing)
    for velocity in _responses(data, found.extent):
        if "t" not in point.drive.force.variables:  # or the velocity has a trend by right
            trend.add(velocity)
        if has_two_directions:
            counts.add(velocity)
    is_brief = data.setup.burn_in < SHORTEST_BURN_IN * scales.settling_time(point)
    if is_brief or trend.is_significant:
        yield SHORT_BURN_IN
    if counts.stays.any() and _remembers_direction(counts, data.setup, found):
        yield RARE_REVERSALS


def _responses(data: PointData, replicas: int) -> Iterator[Array]:
    """Blocks of the sampled velocities, or of a held body's impulses between samples."""
    if not data.setup.point.body.is_held:
        yield from data.samples("velocity", replicas)
    elif "impulse" in data.grid.data:  # which a selection may have left out
        yield from (np.diff(impulse, axis=1) for impulse in data.samples("impulse", replicas))


def _has_two_directions(point: Point) -> bool:
    """Whether the force propels the body along its way, whichever that is."""
    if point.body.is_held:
        return False
    cruising_speed = scales.cruising_speed(point)
    if cruising_speed <= point.thermal_speed or point.body.moves_in_y:  # which turns by degrees
        return False
    # Only the part of the force that reverses with the body counts, averaged over x and t.
    speeds = np.geomspace(point.thermal_speed, cruising_speed, 32)
    push = (scales.steady_force(point, speeds) - scales.steady_force(point, -speeds)) / 2
    return point.drive.force.is_odd or bool((push > gas_friction(point) * speeds).any())


def _remembers_direction(counts: "DirectionCounts", setup: Setup, found: PointEstimates) -> bool:
    """Whether the direction in which an active body started may still bias its mean velocity."""
    if not counts.stays.all():
        # All travel one way. They may have started so: by the user's wish, or a few by chance.
        if setup.point.start_velocity is not None:
            return True
        backward, forward = counts.stays
        goes_apex_first = (backward - forward) * setup.point.asymmetry > 0  # the favoured way
        return found.replicas < FEWEST_REPLICAS and not goes_apex_first
    memory, duration = counts.memory_time, found.measured_time / found.replicas
    if memory == 0:
        return False
    if FORGETTING * memory > setup.burn_in + duration:
        return True
    # What remains in the mean velocity of a start with both directions equally likely.
    remainder = math.exp(-setup.burn_in / memory) * min(memory / duration, 1)
    speed = math.sqrt(found["mean_square_velocity"].value)
    return speed * counts.imbalance * remainder > found["mean_velocity"].error


class Trend:
    """Compares v and v^2 at the start of each replica with those at its end.

    The two windows are equally long, so that in a steady state their difference has no skew.
    """

    WINDOWS = (0, 1 / 16, 1 / 4)  # of a replica's samples, and at least one

    def __init__(self) -> None:
        self._change = Ratio(2 * len(self.WINDOWS))

    def add(self, velocity: Array) -> None:
        """Add samples over (replica, time), which are NaN beyond each replica's end."""
        length = np.isfinite(velocity).sum(axis=1, keepdims=True)
        has_two_samples = length[:, 0] > 1
        velocity, length = velocity[has_two_samples], length[has_two_samples]
        window = np.maximum((length * self.WINDOWS).astype(int), 1)
        changes = []
        for series in (velocity, velocity**2):
            running = np.cumsum(series, axis=1)
            start, before_end, whole = (
                np.take_along_axis(running, count - 1, axis=1)
                for count in (window, length - window, length)
            )
            changes.append((whole - before_end - start) / window)
        self._change.add(np.hstack(changes))

    @property
    def is_significant(self) -> bool:
        """Whether any of the changes is beyond chance, by Student's t test."""
        limit = -stdtrit(self._change.count - 1, FALSE_ALARM / 2)
        return bool(np.any(np.abs(self._change.value) > limit * self._change.error))


class DirectionCounts:
    """Counts an active body's moves between its two directions of travel, -x and +x.

    A direction holds until the body passes `threshold` the other way, so that a dither about
    zero does not count. The samples are `spacing` apart [time]. Pairs are (backward, forward).
    """

    def __init__(self, threshold: float, spacing: float) -> None:
        self._threshold, self._spacing = threshold, spacing
        self.stays = np.zeros(2)  # sample intervals begun in each direction
        self.exits = np.zeros(2)  # those that ended in the other

    def add(self, velocity: Array) -> None:
        """Add samples over (replica, time), which are NaN beyond each replica's end."""
        is_forward = is_in_forward_run(velocity, np.abs(velocity) > self._threshold)
        is_known = np.isfinite(velocity[:, 1:])
        has_turned = is_forward[:, 1:] != is_forward[:, :-1]
        for side, began_here in enumerate((~is_forward[:, :-1], is_forward[:, :-1])):
            self.stays[side] += np.count_nonzero(began_here & is_known)
            self.exits[side] += np.count_nonzero(began_here & is_known & has_turned)

    @property
    def memory_time(self) -> float:
        """The time in which the shares of the two directions settle. 0 if only one was seen.

        In a Markov chain of two states, a share's excess shrinks by 1 - p - q in each step, where p
        and q are the chances of leaving each state.
        """
        persistence = 1 - self._exit_chances.sum()
        return -self._spacing / math.log(persistence) if persistence > 0 else 0.0

    @property
    def imbalance(self) -> float:
        """The steady share of one direction less that of the other, from 0 to 1."""
        chances = self._exit_chances
        return float(abs(chances[0] - chances[1]) / chances.sum())

    @property
    def _exit_chances(self) -> Array:
        """For each direction, the chance of leaving it from one sample to the next."""
        # The extra exit gives a direction that was hardly visited the benefit of the doubt.
        return (self.exits + 1) / (self.stays + 1)


def is_in_forward_run(velocity: Array, is_beyond: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """For each (replica, sample), whether v was positive when it was last beyond a threshold.

    `is_beyond` marks the samples at which |v| is. Before the first of them, sample 0 decides.
    """
    marked = np.where(is_beyond, np.arange(velocity.shape[1]), 0)
    return np.take_along_axis(velocity > 0, np.maximum.accumulate(marked, axis=1), axis=1)

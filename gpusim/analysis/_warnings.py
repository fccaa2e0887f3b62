"""Reasons to distrust a point's estimates. Each is a stable code, a colon, and a remedy."""

import math
from collections.abc import Iterator

from gpusim.analysis._memory import Reversals, Trend
from gpusim.analysis._reader import PointData
from gpusim.analysis._totals import Totals
from gpusim.backends.base import Status
from gpusim.model import Setup, scales, terrain_of

FEWEST_REPLICAS = 10  # two errors then cover the truth 92% of the time
SHORTEST_BURN_IN = 3  # relaxation times
LARGEST_STEP = 2  # accurate steps
FORGETTING = 5  # memory times that a run must span

# The texts hold no figures, so that a table of many points lists each only once.
UNFINISHED = "unfinished: Work remains at this point. Repeat the run command to carry on."
RUNAWAY = (
    "runaway: The drive outweighs gamma and nothing in it limits the speed, so there is no steady "
    "state near thermal speeds. Raise gamma_hat above -gamma, or use a drive that limits the "
    "speed, as with omega or zeta above 0."
)
TOO_FAST = (
    "runaway: Replicas ran away and were halted. The rest would give biased estimates, so there "
    "are none. Weaken the drive, lower dt or enlarge the box."
)
JAMMED = (
    "jammed: Replicas were halted in an endless chain of collisions. The rest would give biased "
    "estimates, so there are none. Lower the density or dt, or weaken the drive."
)
NOT_FINITE = (
    "not-finite: Replicas were halted where the formula gave infinity or NaN. The rest would give "
    "biased estimates, so there are none. Change the formula so that it holds for every v, x and t."
)
LARGE_STEP = (
    "large-dt: The step is over twice the largest accurate one, which may bias every estimate. "
    "Lower dt, or leave it out."
)
FEW_REPLICAS = (
    f"few-replicas: Errors from fewer than {FEWEST_REPLICAS} replicas are unreliable, and one "
    "replica gives none. Raise replicas."
)
SHORT_BURN_IN = (
    "short-burn-in: The body had not reached its steady state when measuring began. Raise burn_in."
)
RARE_REVERSALS = (
    "rare-reversals: The active body reversed too rarely to forget the direction it started in, "
    "so the mean velocity may be off by more than its error. Raise burn_in and duration, or "
    "lower the mass."
)
SHORT_RUN = (
    "short-run: The run is too short to give the diffusion coefficient. Raise duration to ten or "
    "more velocity correlation times, with several samples and replicas."
)
NO_THERMOSTAT = (
    "no-thermostat: With gamma_th = 0 the gas keeps the momentum and heat that it is given, so a "
    "driven body has no steady state and an undriven one may not diffuse. Set gamma_th above 0."
)


def find_warnings(data: PointData, totals: Totals, gamma: float) -> list[str]:
    point = data.setup.point
    checks = {
        UNFINISHED: totals.complete < 1,
        RUNAWAY: point.drive_force.outweighs(point.bounce * gamma),
        TOO_FAST: Status.TOO_FAST in totals.halted,
        JAMMED: Status.JAMMED in totals.halted,
        NOT_FINITE: Status.NOT_FINITE in totals.halted,
        LARGE_STEP: _is_step_too_large(data.setup),
    }
    warnings = [text for text, applies in checks.items() if applies]
    if totals.replicas and not totals.halted:
        warnings.extend(_statistical_warnings(data, totals))
    return warnings


def _is_step_too_large(setup: Setup) -> bool:
    if setup.point.model != "disks":
        return False
    return setup.dt > LARGEST_STEP * scales.accurate_step(setup.point) * (1 + 1e-9)


def _statistical_warnings(data: PointData, totals: Totals) -> Iterator[str]:
    point = data.setup.point
    lacks_diffusion = math.isnan(totals["diffusion"].value)
    if totals.replicas < FEWEST_REPLICAS:
        yield FEW_REPLICAS
    is_isolated = point.model == "disks" and point.gamma_th == 0
    if is_isolated and (lacks_diffusion or not point.is_in_equilibrium):
        yield NO_THERMOSTAT
        return  # a longer run or burn-in would not help
    if lacks_diffusion and not terrain_of(point).is_confined:
        yield SHORT_RUN
    # Replicas start in equilibrium, so only a body that leaves it has a start to forget.
    if not point.is_in_equilibrium:
        yield from _memory_warnings(data, totals)


def _memory_warnings(data: PointData, totals: Totals) -> Iterator[str]:
    point = data.setup.point
    has_two_directions = point.drive_force.is_odd and scales.cruising_speed(point) > point.v0
    trend, reversals = Trend(), Reversals(point.v0, data.grid.spacing)
    for velocity in data.samples("velocity", totals.extent):
        if "t" not in point.drive_force.variables:  # or the velocity has a trend by right
            trend.add(velocity)
        if has_two_directions:
            reversals.add(velocity)
    is_brief = data.setup.burn_in < SHORTEST_BURN_IN * scales.relaxation_time(point)
    if is_brief or trend.is_significant:
        yield SHORT_BURN_IN
    if reversals.stays.any() and _remembers_direction(reversals, data.setup, totals):
        yield RARE_REVERSALS


def _remembers_direction(reversals: Reversals, setup: Setup, totals: Totals) -> bool:
    if not reversals.stays.all():
        # All travel one way. Many replicas cannot have started so; a few may have, by chance.
        goes_apex_first = (reversals.stays[0] - reversals.stays[1]) * setup.point.asymmetry > 0
        return totals.replicas < FEWEST_REPLICAS and not goes_apex_first
    memory, duration = reversals.memory_time, totals.measured_time / totals.replicas
    if memory == 0:
        return False
    if FORGETTING * memory > setup.burn_in + duration:
        return True
    # What remains in the mean velocity of a start with both directions equally likely.
    remainder = math.exp(-setup.burn_in / memory) * min(memory / duration, 1)
    speed = math.sqrt(totals["mean_square_velocity"].value)
    return speed * reversals.imbalance * remainder > totals["mean_velocity"].error

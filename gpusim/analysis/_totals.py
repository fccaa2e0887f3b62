"""The estimates that follow from the replicas' totals, such as the drift and the heat flows.

Most are a sum over the replicas divided by another, as `gpusim.measurements` lists them, and
`add_up` finds them all in one pass. Two need more: `Drift` takes out the noise that the control
variates account for, and `Efficiency` must know which sources of energy have paid.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import combinations_with_replacement

import numpy as np
from numpy.typing import NDArray

from gpusim.analysis._averages import Array, Ratio, ValueWithError, divide
from gpusim.analysis._membership import TotalsBlock
from gpusim.analysis._point_data import PointData
from gpusim.measurements import (
    CONTROLS,
    GAS_FORCE,
    HEATS,
    MEASUREMENTS,
    Estimator,
    drive_work,
    response_of,
)
from gpusim.model import Point, Setup, capabilities
from gpusim.store import SINCE

ENERGY_LOSS = 1e-4  # the most that substeps take from a swinging body, as a share of gamma <v^2>

FOLDS = 32  # groups of replicas, for cross-validating the fit of the control variates
FEWEST_SPARE = 4  # replicas, beyond the coefficients that they are to fit
COLLINEAR = 1e-4  # controls that differ by less than this share of their variance count as one
_DISPLACEMENT, _TIME, _FIRST_CONTROL = range(3)  # the columns of a `Drift`'s sums


@dataclass
class PointEstimates:
    """What a grid point's replicas add up to. With any of them halted there are no estimates.

    Indexing by a measurement's name gives its estimate, which is NaN if there is none.
    """

    estimates: dict[str, ValueWithError] = field(default_factory=dict)
    replicas: int = 0  # those with some measured time
    extent: int = 0  # the rows to read: no replica from this one on has any
    measured_time: float = 0.0  # summed over them
    complete: float = 0.0  # share of the work that is done
    halted: Counter[int] = field(default_factory=Counter)  # replicas by status
    has_controls: bool = False  # whether any replica was run with the control variate
    withheld: list[str] = field(default_factory=list)  # what a periodic force has spoilt

    def __getitem__(self, name: str) -> ValueWithError:
        return self.estimates.get(name, ValueWithError())

    def withhold(self, names: list[str]) -> None:
        """Make these estimates unknown, and note them for the warning."""
        self.withheld += names
        self.estimates |= dict.fromkeys(self.estimates.keys() & names, ValueWithError())


def add_up(
    data: PointData, corrected: Callable[[int, TotalsBlock], TotalsBlock] | None = None
) -> PointEstimates:
    """A grid point's estimates from its totals, and how much of its work is done.

    `corrected` takes each block's first row and its totals, and gives the totals to use instead.
    """
    found = PointEstimates()
    ratio = None  # with a column for each measurement that this point has
    response = response_of(data.setup.point)
    drift = Drift(len(response.controls))
    efficiency = Efficiency(data.setup.point)
    wanted, done = 0, 0.0  # replicas; a halted one counts as done
    for first, block in data.totals():
        is_halted = block["status"] > 0
        found.halted.update(block["status"][is_halted].astype(int).tolist())
        progress = np.round(block["measured_time"] / block["duration"], 12)
        is_wanted = block["is_wanted"].astype(bool)
        wanted += int(is_wanted.sum())
        done += float(np.nansum(np.where(is_halted, 1, progress)[is_wanted]))
        used = (block["measured_time"] > 0) & ~is_halted
        if not used.any():
            continue
        found.replicas += int(used.sum())
        found.extent = first + int(np.flatnonzero(used)[-1]) + 1
        found.measured_time += float(block["measured_time"][used].sum())
        if corrected:
            block = corrected(first, block)
        block = {name: values[used] for name, values in block.items()}

        fractions = _fractions(block, data.setup)
        numerators, denominators = zip(*fractions.values(), strict=True)
        ratio = ratio or Ratio(len(fractions))
        ratio.add(np.column_stack(numerators), np.column_stack(denominators))
        controls = np.column_stack([block[name] for name in response.controls])
        # By its id, a replica keeps its fold through any renumbering.
        numbers = np.where(np.isnan(block["replica_id"]), block["replica"], block["replica_id"])
        numbers = numbers.astype(np.int64)
        drift.add(numbers, block[response.total], block["measured_time"], controls)
        efficiency.add(numbers, block, controls)
        found.has_controls |= bool(np.isfinite(controls).any())
    found.complete = done / wanted if wanted else 1.0
    # Halting picks out the fastest replicas, so the others are not a fair sample.
    if ratio and not found.halted:
        estimates = map(ValueWithError, ratio.value.tolist(), ratio.error.tolist())
        found.estimates = dict(zip(fractions, estimates, strict=True))
        found.estimates["drive_power"] = _drive_power(found, data.setup.point)
        found.estimates["mean_velocity"] = found["plain_mean_velocity"]
        if found.has_controls or response is GAS_FORCE:
            found.estimates[response.column] = drift.estimate
        if estimate := efficiency.estimate(found["mean_velocity"].value):
            found.estimates["efficiency"] = estimate
    return found


def _drive_power(found: PointEstimates, point: Point) -> ValueWithError:
    """The drive's power, with an error that includes the energy lost between hits.

    That matters for a force of x in the ideal reservoir. Such a force gives back what it takes, so
    the integrator's small loss shows.
    """
    power = found["drive_power"]
    if point.reservoir.has_disks or "x" not in point.drive.force.variables:
        return power
    loss = ENERGY_LOSS * point.gamma * found["mean_square_velocity"].value
    return ValueWithError(power.value, float(np.hypot(power.error, loss)))


def _fractions(totals: dict[str, Array], setup: Setup) -> dict[str, tuple[Array, Array]]:
    """Each estimate's numerator and denominator, for every replica."""
    return {
        name: _fraction(entry.estimator, names, totals, setup)
        for name, entry in MEASUREMENTS.items()
        if entry.estimator and (names := entry.totals_at(setup.point)) is not None
    }


def _fraction(
    estimator: Estimator, names: list[str], totals: dict[str, Array], setup: Setup
) -> tuple[Array, Array]:
    """One estimate's numerator and denominator for every replica, from the totals with these names.

    In a store that a later release has extended, a total may cover only a share of the run. It is
    then stretched over the whole run, and its replica counts for that share.
    """
    time = totals["measured_time"]
    shares = {name: 1 - totals[SINCE[name]] / time for name in names if name in SINCE}
    stretched = {name: divide(totals[name], share) for name, share in shares.items()}
    numerator, denominator = estimator(totals | stretched, setup)
    weight = np.min([np.ones(len(time)), *shares.values()], axis=0)
    return weight * numerator, weight * denominator


class Drift:
    """The mean velocity, with the noise that the control variates account for taken out.

    It is sum(displacement - coefficients . controls) / sum(time), and takes constant memory.
    Each control variate has mean zero. The replicas are split into groups, the folds, and each
    fold's coefficients are fitted to all the other folds. They are then independent of the fold's
    own control variates, so the fit adds no bias. The error is widened for the fitted coefficients.

    With a held body's impulse in place of the displacement, it is the gas's force.
    """

    def __init__(self, controls: int) -> None:
        # For each fold: its replicas, and the sums of their columns and of those columns' products.
        self._counts = np.zeros(FOLDS)
        self._sums = np.zeros((FOLDS, _FIRST_CONTROL + controls))
        self._products = np.zeros((FOLDS, _FIRST_CONTROL + controls, _FIRST_CONTROL + controls))
        self._guess: float | None = None  # sums are taken about it, against rounding

    def add(
        self, numbers: NDArray[np.integer], displacement: Array, time: Array, controls: Array
    ) -> None:
        """Add replicas, whose `numbers` choose their folds.

        `controls` is over (replica, control), and NaN where there is none.
        """
        if self._guess is None:
            self._guess = float(displacement.sum() / time.sum())
        rows = np.column_stack([displacement - self._guess * time, time, np.nan_to_num(controls)])
        folds = numbers % FOLDS
        self._counts += np.bincount(folds, minlength=FOLDS)
        np.add.at(self._sums, folds, rows)
        for first, second in combinations_with_replacement(np.flatnonzero(rows.any(axis=0)), 2):
            products = rows[:, first] * rows[:, second]
            self._products[:, first, second] += np.bincount(folds, products, FOLDS)
            self._products[:, second, first] = self._products[:, first, second]

    @property
    def estimate(self) -> ValueWithError:
        """The drift [length/time], with its standard error."""
        count = self._counts.sum()
        other_folds = self._products.sum(0) - self._products
        coefficients, fitted = _best_coefficients(other_folds, count - self._counts)
        time = self._sums[:, _TIME].sum()
        excess = (coefficients * self._sums).sum() / time
        value = float((self._guess or 0.0) + excess)
        if count < 2:
            return ValueWithError(value)
        coefficients[:, _TIME] = -excess  # so that they give each replica's residual
        scatter = max(np.einsum("fi,fij,fj->", coefficients, self._products, coefficients), 0)
        # Replicas set each other's coefficients, a correlation that their scatter does not show.
        widening = count / (count - 1) * (1 + fitted @ self._counts / count**2)
        return ValueWithError(value, float(np.sqrt(scatter * widening) / time))


def _best_coefficients(products: Array, counts: Array) -> tuple[Array, Array]:
    """For each fold: the columns' coefficients, and how many of them came from the data.

    `products` and `counts` are those of the replicas that are fitted to. Each fold takes whichever
    choice should leave the least variance in a new replica: no control variate, the first with the
    coefficient of 1 that theory gives it, or a least-squares fit of the first one, two or three.
    """
    columns = products.shape[1]
    plain = np.tile(np.eye(columns)[_DISPLACEMENT], (FOLDS, 1))
    if not products[:, _FIRST_CONTROL:].any():
        return plain, np.zeros(FOLDS)
    # The products about the mean velocity: what is in proportion to the time is taken out.
    by_time, square_time = products[:, _TIME], np.maximum(products[:, _TIME, _TIME], 1e-300)
    moments = products - by_time[:, :, None] * (by_time / square_time[:, None])[:, None]
    choices = [(plain, 0), (plain - np.eye(columns)[_FIRST_CONTROL], 0)]
    for end in range(_FIRST_CONTROL + 1, columns + 1):
        used, fit = slice(_FIRST_CONTROL, end), plain.copy()
        fit[:, used] = -_solved(moments[:, used, used], moments[:, used, _DISPLACEMENT])
        choices.append((fit, end - _FIRST_CONTROL))
    coefficients, fitted = (np.array(each) for each in zip(*choices, strict=True))
    spare = counts - fitted[:, None]
    residual = np.einsum("cfi,fij,cfj->cf", coefficients, moments, coefficients)
    # This is in proportion to the variance with which a regression predicts a new value.
    expected = residual / np.maximum((spare - 1) * (spare - 2), 1)
    best = np.where(spare >= FEWEST_SPARE, expected, np.inf).argmin(axis=0)
    # The choice to use a control variate at all came from the data too, and counts as one more.
    from_data = np.where(best > 0, fitted[best] + 1, 0)
    return coefficients[best, np.arange(FOLDS)], from_data


def _solved(matrices: Array, vectors: Array) -> Array:
    """For each fold, the x of matrix x = vector, even if the controls are nearly collinear."""
    scale = np.sqrt(np.maximum(np.einsum("fii->fi", matrices), 0))
    scale[scale == 0] = 1
    correlations = matrices / (scale[:, :, None] * scale[:, None])
    inverse = np.linalg.pinv(correlations, rtol=COLLINEAR, hermitian=True)
    return np.einsum("fij,fj->fi", inverse, vectors / scale) / scale


class Efficiency:
    """The work done against the load, -load * displacement, over the energy that pays for it.

    What pays is the drive's work, the heat from the hotter of two gases, or both together. Only a
    source that gives the body energy counts. That is known only once all the replicas are in, so
    the ratio is kept for each choice, as a `Drift` with the energy in place of the time.
    """

    def __init__(self, point: Point) -> None:
        sources = ["drive_work"]
        if point.has_two_temperatures:
            first, second = point.per_reservoir
            sources.append(HEATS[1] if second.kT > first.kT else HEATS[0])
        choices = {(name,) for name in sources} | {tuple(sources)}
        self._point, self._sources = point, sources
        self._load = point.load if capabilities.EFFICIENCY.allows(point) else 0.0
        self._given = dict.fromkeys(sources, 0.0)  # the energy from each
        self._work_on_load = 0.0
        self._distance_per_energy = {names: Drift(len(CONTROLS)) for names in choices}

    def add(self, numbers: NDArray[np.integer], totals: dict[str, Array], controls: Array) -> None:
        """Add replicas, as to a `Drift`."""
        totals = totals | {"drive_work": drive_work(totals, self._point)}
        self._work_on_load -= self._load * float(totals["displacement"].sum())
        for name in self._sources:
            self._given[name] += float(totals[name].sum())
        for names, ratio in self._distance_per_energy.items():
            energy = np.sum([totals[name] for name in names], axis=0)
            if self._load and energy.any():
                ratio.add(numbers, totals["displacement"], energy, controls)

    def estimate(self, mean_velocity: float) -> ValueWithError | None:
        """The efficiency, if the body moves against the load and only these sources pay for it."""
        paying = tuple(name for name in self._sources if self._given[name] > 0)
        if not (paying and self._load * mean_velocity < 0):
            return None
        # The rest of the balance is the heat of the colder gas, or of the only one. A drive that
        # depends on v can cool the body so far that this gas pays too.
        if self._work_on_load > sum(self._given.values()):
            return None
        distance, error = self._distance_per_energy[paying].estimate
        efficiency = -self._load * distance
        return ValueWithError(efficiency, abs(self._load * error)) if efficiency > 0 else None

"""The drift, with the noise that the control variates account for taken out.

The work done against the load, over the energy that pays for it.

The estimates that follow from each replica's totals.
"""

from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import combinations_with_replacement

import numpy as np
from numpy.typing import NDArray

from gpusim.analysis._averages import Array, Estimate, Ratio, divide
from gpusim.analysis._membership import Block
from gpusim.analysis._point_data import PointData
from gpusim.measurements import CONTROLS, HEATS, MEASUREMENTS, Estimator, drive_work
from gpusim.model import Point, Setup, capabilities
from gpusim.store import SINCE

FOLDS = 32
FEWEST_SPARE = 4  # replicas, beyond the coefficients that they are to fit
COLLINEAR = 1e-4  # controls that differ by less than this share of their variance count as one
_DISPLACEMENT, _TIME, _FIRST_CONTROL = range(3)


class Drift:
    """sum(displacement - coefficients . controls) / sum(time), in constant memory.

    Each control variate has mean zero. The replicas are split into groups, the folds, and each
    fold's coefficients are fitted to all the other folds. They are then independent of the fold's
    own control variates, so the fit adds no bias. The error is widened for the fitted coefficients.
    """

    def __init__(self, controls: int) -> None:
        self._counts = np.zeros(FOLDS)
        self._sums = np.zeros((FOLDS, _FIRST_CONTROL + controls))
        self._products = np.zeros((FOLDS, _FIRST_CONTROL + controls, _FIRST_CONTROL + controls))
        self._guess: float | None = None  # sums are taken about it, against rounding

    def add(
        self, numbers: NDArray[np.integer], displacement: Array, time: Array, controls: Array
    ) -> None:
        """Add replicas. `controls` is over (replica, control), and NaN where there is none."""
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
    def estimate(self) -> Estimate:
        count = self._counts.sum()
        mixtures, fitted = _best_mixtures(
            self._products.sum(0) - self._products, count - self._counts
        )
        time = self._sums[:, _TIME].sum()
        excess = (mixtures * self._sums).sum() / time
        value = float((self._guess or 0.0) + excess)
        if count < 2:
            return Estimate(value)
        mixtures[:, _TIME] = -excess
        scatter = max(np.einsum("fi,fij,fj->", mixtures, self._products, mixtures), 0)
        # Replicas set each other's coefficients, a correlation that their scatter does not show.
        widening = count / (count - 1) * (1 + fitted @ self._counts / count**2)
        return Estimate(value, float(np.sqrt(scatter * widening) / time))


def _best_mixtures(products: Array, counts: Array) -> tuple[Array, Array]:
    """For each fold: the columns' coefficients, and how many of them came from the data.

    Each fold takes whichever choice should leave the least variance in a new replica: no control
    variate, the first with the coefficient of 1 that theory gives it, or a least-squares fit of the
    first one, two or three.
    """
    columns = products.shape[1]
    plain = np.tile(np.eye(columns)[_DISPLACEMENT], (FOLDS, 1))
    if not products[:, _FIRST_CONTROL:].any():
        return plain, np.zeros(FOLDS)
    # About the mean velocity.
    by_time, square_time = products[:, _TIME], np.maximum(products[:, _TIME, _TIME], 1e-300)
    moments = products - by_time[:, :, None] * (by_time / square_time[:, None])[:, None]
    rivals = [(plain, 0), (plain - np.eye(columns)[_FIRST_CONTROL], 0)]
    for end in range(_FIRST_CONTROL + 1, columns + 1):
        used, mixture = slice(_FIRST_CONTROL, end), plain.copy()
        mixture[:, used] = -_solved(moments[:, used, used], moments[:, used, _DISPLACEMENT])
        rivals.append((mixture, end - _FIRST_CONTROL))
    mixtures, fitted = (np.array(each) for each in zip(*rivals, strict=True))
    spare = counts - fitted[:, None]
    left = np.einsum("cfi,fij,cfj->cf", mixtures, moments, mixtures)
    expected = left / np.maximum((spare - 1) * (spare - 2), 1)
    best = np.where(spare >= FEWEST_SPARE, expected, np.inf).argmin(axis=0)
    return mixtures[best, np.arange(FOLDS)], fitted[best] + (best > 0)


def _solved(matrices: Array, vectors: Array) -> Array:
    scale = np.sqrt(np.maximum(np.einsum("fii->fi", matrices), 0))
    scale[scale == 0] = 1
    correlations = matrices / (scale[:, :, None] * scale[:, None])
    inverse = np.linalg.pinv(correlations, rtol=COLLINEAR, hermitian=True)
    return np.einsum("fij,fj->fi", inverse, vectors / scale) / scale


class Efficiency:
    """What pays is the drive's work, the heat from the hotter of two gases, or both together.

    Only a source that gives the body energy counts.
    """

    def __init__(self, point: Point) -> None:
        sources = ["drive_work"]
        if point.has_two_temperatures:
            first, second = point.per_reservoir
            sources.append(HEATS[1] if second.kT > first.kT else HEATS[0])
        choices = {(name,) for name in sources} | {tuple(sources)}
        self._point, self._sources = point, sources
        self._load = point.load if capabilities.EFFICIENCY.allows(point) else 0.0
        self._given, self._work_on_load = defaultdict[str, float](float), 0.0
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

    def estimate(self, mean_velocity: float) -> Estimate | None:
        """None unless the body moves against the load, and only these sources pay for that."""
        paying = tuple(name for name in self._sources if self._given[name] > 0)
        if not (paying and self._load * mean_velocity < 0):
            return None
        # The rest of the balance is the heat of the colder gas, or of the only one. A drive that
        # depends on v can cool the body so far that this gas pays too.
        if self._work_on_load > sum(self._given.values()):
            return None
        distance, error = self._distance_per_energy[paying].estimate
        efficiency = -self._load * distance
        return Estimate(efficiency, abs(self._load * error)) if efficiency > 0 else None


ENERGY_LOSS = 1e-4  # by the substeps of a swinging body, as a share of the gas's friction


@dataclass
class Totals:
    """What a point's replicas add up to. With any of them halted there are no estimates."""

    estimates: dict[str, Estimate] = field(default_factory=dict)
    replicas: int = 0  # those with some measured time
    extent: int = 0  # no replica from this one on has any
    measured_time: float = 0.0  # summed over them
    complete: float = 0.0  # share of the work that is done
    halted: Counter[int] = field(default_factory=Counter)  # replicas by status
    withheld: list[str] = field(default_factory=list)  # what a periodic force has spoilt

    def __getitem__(self, name: str) -> Estimate:
        return self.estimates.get(name, Estimate())

    def withhold(self, names: list[str]) -> None:
        self.withheld += names
        self.estimates |= dict.fromkeys(self.estimates.keys() & names, Estimate())


def add_up(data: PointData, corrected: Callable[[int, Block], Block] | None = None) -> Totals:
    """`corrected` takes each block's offset and totals, and gives the totals to use."""
    totals = Totals()
    ratio, drift, has_controls = None, Drift(len(CONTROLS)), False
    efficiency = Efficiency(data.setup.point)
    wanted, done = 0, 0.0
    for first, block in data.totals():
        is_halted = block["status"] > 0
        totals.halted.update(block["status"][is_halted].astype(int).tolist())
        progress = np.round(block["measured_time"] / block["duration"], 12)
        is_wanted = block["is_wanted"].astype(bool)
        wanted += int(is_wanted.sum())
        done += float(np.nansum(np.where(is_halted, 1, progress)[is_wanted]))
        used = (block["measured_time"] > 0) & ~is_halted
        if not used.any():
            continue
        totals.replicas += int(used.sum())
        totals.extent = first + int(np.flatnonzero(used)[-1]) + 1
        totals.measured_time += float(block["measured_time"][used].sum())
        block = corrected(first, block) if corrected else block
        fractions = _fractions({name: block[name][used] for name in block}, data.setup)
        ratio = ratio or Ratio(len(fractions))
        ratio.add(*(np.column_stack(side) for side in zip(*fractions.values(), strict=True)))
        controls = np.column_stack([block[name][used] for name in CONTROLS])
        # By its id, a replica keeps its fold through any renumbering.
        numbers = np.where(np.isnan(block["replica_id"]), block["replica"], block["replica_id"])
        numbers, displacement = numbers[used].astype(np.int64), block["displacement"][used]
        drift.add(numbers, displacement, block["measured_time"][used], controls)
        efficiency.add(numbers, {name: block[name][used] for name in block}, controls)
        has_controls |= bool(np.isfinite(controls).any())
    totals.complete = done / wanted if wanted else 1.0
    # Halting picks out the fastest replicas, so the others are not a fair sample.
    if ratio and not totals.halted:
        estimates = map(Estimate, ratio.value.tolist(), ratio.error.tolist())
        totals.estimates = dict(zip(fractions, estimates, strict=True))
        totals.estimates["drive_power"] = _with_flight_error(totals, data.setup.point)
        plain = totals["plain_mean_velocity"]
        totals.estimates["mean_velocity"] = drift.estimate if has_controls else plain
        if estimate := efficiency.estimate(totals["mean_velocity"].value):
            totals.estimates["efficiency"] = estimate
    return totals


def _with_flight_error(totals: Totals, point: Point) -> Estimate:
    """The drive's power. A force of x gives back what it takes, so the integrator's loss shows."""
    power = totals["drive_power"]
    if point.reservoir.has_disks or "x" not in point.drive.force.variables:
        return power
    loss = ENERGY_LOSS * point.gamma * totals["mean_square_velocity"].value
    return Estimate(power.value, float(np.hypot(power.error, loss)))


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
    """A total that began late is stretched over the whole run, and its replica counts for less."""
    time = totals["measured_time"]
    shares = {name: 1 - totals[SINCE[name]] / time for name in names if name in SINCE}
    stretched = {name: divide(totals[name], share) for name, share in shares.items()}
    numerator, denominator = estimator(totals | stretched, setup)
    weight = np.min([np.ones(len(time)), *shares.values()], axis=0)
    return weight * numerator, weight * denominator

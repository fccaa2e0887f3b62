"""The entry point: from a scan to its run times."""

import math
import time
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

import xarray as xr

from gpusim import runner, store
from gpusim.backends import create_backend
from gpusim.execution import CARRY_ON, CheckedBackend, Grace, OverdueError, Progress, Stop
from gpusim.model import Setup, capabilities, checked_threshold
from gpusim.paths import PathLike
from gpusim.quantities import parse_seconds
from gpusim.scan import Scan, as_scan, mention_unused, remark_on
from gpusim.splitting import _checkpoint as checkpoint
from gpusim.splitting._checkpoint import Outcome
from gpusim.splitting._estimates import relative_error
from gpusim.splitting._measurement import Measurement
from gpusim.splitting._results import dataset_of, target_of
from gpusim.splitting._stepper import Stepper
from gpusim.splitting._warnings import NoRunTimesError

# It chooses its own starts, samples and lengths of runs, and measures nothing but v.
UNUSED_KEYS = {
    *("start_velocity", "replicas", "duration", "sample_interval", "burn_in"),
    *("target_absolute_error", "variance_reduction", "field_bins", "field_size"),
}
NOTHING_SAVED = "Nothing was saved. To keep the work, name a folder with --out, or `out` in Python."


def reversals(
    scan: Scan | PathLike,
    threshold: float | None = None,
    out: PathLike | None = None,
    *,
    backend: str = "auto",
    threads: int | None = None,
    progress: bool = True,
    time_limit: float | str | None = None,
    checkpoint_interval: float | str = 60,
) -> xr.Dataset:
    """An active body's mean run time each way, and its true drift, however rarely it reverses.

    Args:
        scan: A `Scan`, or the path of a scan file. Its `target_error`, 10% by default, is for both
            run times. Its `replicas`, `duration` and `burn_in` play no part.
        threshold: A forward run lasts from when v reaches +threshold until it reaches -threshold
            [length/time]. By default it is chosen for each grid point.
        out: A folder that keeps the work, to carry on from it or to extend it.

    The other arguments are those of `gpusim.run`, and signals stop it in the same way. What cannot
    be estimated is NaN, and each element of `warnings` is a list of strings that say why.
    """
    scan, threshold = (
        _checked_scan(scan),
        None if threshold is None else checked_threshold(threshold),
    )
    limit = None if time_limit is None else parse_seconds(time_limit, "The time limit")
    interval = parse_seconds(checkpoint_interval, "The checkpoint interval")
    runner.check_backend(backend, threads)
    folder = None if out is None else checkpoint.checked_folder(out)
    advice = f"The work so far is saved in {out}. {CARRY_ON}" if folder else NOTHING_SAVED
    stop, points = Stop(limit, advice), math.prod(scan.shape)
    with closing(create_backend(backend, threads)) as engine, stop:
        if folder:
            with store.explained(folder):
                folder.mkdir(parents=True, exist_ok=True)
        checked = CheckedBackend(engine)
        work = _Work(checked, threshold, target_of(scan), folder, stop, interval, progress)

        def outcomes() -> Iterator[Outcome | None]:
            for number, (_, setup) in enumerate(scan.setups(), 1):
                yield None if stop.signal else work.on(setup, f"Point {number} of {points}")

        return dataset_of(scan, outcomes())


def saved_reversals(scan: Scan, out: Path) -> xr.Dataset:
    """What `reversals` has left in a folder, with thresholds of its own choice."""
    paths = (checkpoint.path_of(out, setup, None) for _, setup in scan.setups())
    return dataset_of(scan, map(checkpoint.load, paths))


@dataclass(frozen=True)
class _Work:
    checked: CheckedBackend
    threshold: float | None
    target: float
    folder: Path | None
    stop: Stop
    checkpoint_interval: float
    is_shown: bool

    def on(self, setup: Setup, name: str) -> Outcome | None:
        """Take one grid point to the target, or as far as it gets before a stop."""
        path = self.folder and checkpoint.path_of(self.folder, setup, self.threshold)
        outcome = checkpoint.load(path) if path else None
        doubtful = None
        if isinstance(outcome, Measurement) and outcome.needs_survey(setup.point):
            doubtful, outcome = outcome, None
        if self._is_over(outcome):
            return outcome
        assert not isinstance(outcome, str)
        with closing(Progress(self.is_shown, name)) as progress:

            def report(simulated: float) -> None:
                progress.advance(simulated, simulated)
                progress.show()

            grace, saved = Grace(lambda: bool(self.stop)), time.monotonic()
            stepper = Stepper(self.checked, setup, report, grace.check)
            try:
                if outcome is None:
                    progress.describe(": finding the peaks of P(v)")
                    outcome = self._begin(stepper, doubtful)
                while not self._is_over(outcome):
                    if path and time.monotonic() - saved > self.checkpoint_interval:
                        checkpoint.save(path, outcome)
                        saved = time.monotonic()
                    progress.describe(f": {self._stage(outcome)}")
                    outcome = outcome.after_round(stepper)
            except NoRunTimesError as reason:
                outcome = str(reason)
            except OverdueError:
                pass  # the next run repeats that round, or the survey
            finally:  # a round changes nothing in place, so any failure leaves a whole outcome
                if path and outcome:
                    checkpoint.save(path, outcome)
        return outcome

    def _begin(self, stepper: Stepper, doubtful: Measurement | None) -> Measurement:
        # A survey cannot be saved halfway, so short jobs would otherwise never get past it.
        self.stop.hold_time_limit(math.inf)
        try:
            fresh = Measurement.begin(stepper, self.threshold)
        finally:
            self.stop.hold_time_limit(0)
        return doubtful.checked_by(fresh, stepper.setup.point.thermal_speed) if doubtful else fresh

    def _is_over(self, outcome: Outcome | None) -> bool:
        if isinstance(outcome, str) or (outcome and outcome.look_within(self.target)):
            return True
        return bool(self.stop)

    def _stage(self, measurement: Measurement) -> str:
        method = "splitting" if measurement.ensemble.survey.is_split else "counting"
        if not measurement.looks:
            return method if measurement.next_look else f"{method}, warming up"
        error = relative_error(measurement.looks[-1].estimates)
        return f"{method}, error {error:.1%} with a target of {self.target:.1%}"


def _checked_scan(scan: Scan | PathLike) -> Scan:
    scan = as_scan(scan)
    for _, setup in scan.setups():
        capabilities.REVERSALS.require(setup.point)
    mention_unused(scan, UNUSED_KEYS, "reversals")
    remark_on(scan)
    return scan

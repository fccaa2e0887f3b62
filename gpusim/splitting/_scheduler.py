"""Takes a scan's grid points to their target error, as many at once as keep the backend busy."""

import math
import time
from collections.abc import Callable, Generator, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import NamedTuple

from gpusim.execution import CheckedBackend, Grace, OverdueError, Progress, Stop
from gpusim.model import Setup
from gpusim.splitting import _folder as checkpoint
from gpusim.splitting._caveats import NoRunTimesError
from gpusim.splitting._copies import RoundRequest, RoundResult, take_round
from gpusim.splitting._ensemble import COPIES
from gpusim.splitting._folder import PointOutcome
from gpusim.splitting._measurement import RunTimeMeasurement, relative_error
from gpusim.splitting._stepper import CopyStepper


class Settings(NamedTuple):
    """What the user has asked of every grid point."""

    threshold: float | None  # [length/time], or None to have it chosen
    target: float  # the run times' relative error
    folder: Path | None
    checkpoint_interval: float  # seconds
    is_shown: bool  # whether progress is


class RoundScheduler:
    """Begins grid points while the backend has room, and lets those under way share each round.

    The progress of the first of them is shown.
    """

    def __init__(self, checked: CheckedBackend, settings: Settings, stop: Stop) -> None:
        self._checked, self._settings, self._stop = checked, settings, stop
        self._check_in = Grace(lambda: bool(stop)).check
        self._under_way: list[_PointWork] = []
        self._saved_at = time.monotonic()

    def outcomes(self, setups: Sequence[Setup]) -> Generator[tuple[int, PointOutcome | None]]:
        """Each grid point's index and outcome, once it has reached the target or been stopped."""
        begun = 0
        try:
            while self._under_way or (begun < len(setups) and not self._stop.signal):
                with suppress(OverdueError):  # the next run repeats that round, or the survey
                    if begun < len(setups) and self._has_room():
                        index = begun
                        begun += 1
                        self._take_up(setups[index], index, len(setups))
                    else:
                        self._take_round()
                self._save_if_due()
                for point in [each for each in self._under_way if each.is_done or self._stop]:
                    self._under_way.remove(point)
                    point.close()
                    yield point.index, point.outcome
        finally:  # a round changes nothing in place, so any failure leaves whole outcomes
            with ExitStack() as closings:
                for point in self._under_way:
                    closings.callback(point.close)

    def _has_room(self) -> bool:
        """Whether a batch has room for one more grid point like the last."""
        shares = [point.share_of_batch for point in self._under_way]
        return sum(shares + shares[-1:]) <= 1

    def _take_up(self, setup: Setup, index: int, points: int) -> None:
        """Load a grid point's saved work, or else survey it."""
        point = _PointWork(self._settings, setup, index)
        self._under_way.append(point)
        if point.is_done or self._stop:
            return
        point.begin(self._checked, f"Point {index + 1} of {points}", self._show, self._check_in)
        self._show()
        if point.outcome is None:
            # A survey cannot be saved halfway, so short jobs would otherwise never get past it.
            self._stop.hold_time_limit(math.inf)
            try:
                point.survey()
            finally:
                self._stop.hold_time_limit(0)

    def _take_round(self) -> None:
        requests = [point.next_request() for point in self._under_way]
        results = take_round(self._checked, requests, self._check_in)
        for point, result in zip(self._under_way, results, strict=True):
            point.end_round(result)

    def _save_if_due(self) -> None:
        if time.monotonic() - self._saved_at > self._settings.checkpoint_interval:
            for point in self._under_way:
                point.save()
            self._saved_at = time.monotonic()

    def _show(self) -> None:
        first, *others = self._under_way
        first.show(f", beside {len(others)} more" if others else "")


class _PointWork:
    """One grid point's outcome so far, with its file and its progress."""

    def __init__(self, settings: Settings, setup: Setup, index: int) -> None:
        self._settings, self._setup, self.index = settings, setup, index
        self._path: Path | None = None
        self.outcome: PointOutcome | None = None
        if settings.folder:
            self._path = checkpoint.path_of(settings.folder, setup, settings.threshold)
            self.outcome = checkpoint.load(self._path)
        self._doubtful = None  # saved work that counts only if a new survey confirms its peaks
        if isinstance(self.outcome, RunTimeMeasurement) and self.outcome.needs_survey(setup.point):
            self._doubtful, self.outcome = self.outcome, None
        self._is_saved = True
        self._progress = Progress(is_shown=False)

    @property
    def is_done(self) -> bool:
        if isinstance(self.outcome, RunTimeMeasurement):
            return self.outcome.first_within(self._settings.target) is not None
        return self.outcome is not None

    @property
    def share_of_batch(self) -> float:
        """The share that its copies take of a batch that keeps the backend busy."""
        ensemble = self._measurement.ensemble
        copies = len(ensemble.copies)
        if ensemble.survey.is_split:  # they begin few, and multiply
            copies = max(copies, COPIES)
        return copies / min(self._batch_replicas, self._checked.largest_batch)

    def begin(
        self,
        checked: CheckedBackend,
        name: str,
        on_progress: Callable[[], None],
        check_in: Callable[[], None],
    ) -> None:
        """Get ready to simulate, with a line of progress under this name."""
        progress = self._progress = Progress(self._settings.is_shown, name)

        def report(simulated: float) -> None:
            progress.advance(simulated, simulated)
            on_progress()

        self._checked, self._stepper = checked, CopyStepper(checked, self._setup, report, check_in)
        self._batch_replicas = checked.backend.batch_replicas(self._stepper.setup)

    def survey(self) -> None:
        def surveyed() -> RunTimeMeasurement:
            fresh = RunTimeMeasurement.begin(self._stepper, self._settings.threshold)
            if self._doubtful is None:
                return fresh
            return self._doubtful.checked_by(fresh, self._stepper.setup.point.thermal_speed)

        self._move_on(surveyed)

    def next_request(self) -> RoundRequest:
        return self._measurement.ensemble.next_request(self._stepper)

    def end_round(self, result: RoundResult) -> None:
        self._move_on(lambda: self._measurement.after_round(self._stepper, result))

    def show(self, remark: str) -> None:
        self._progress.describe(f": {self._stage()}{remark}")

    def save(self) -> None:
        if self._path and self.outcome and not self._is_saved:
            checkpoint.save(self._path, self.outcome)
            self._is_saved = True

    def close(self) -> None:
        try:
            self.save()
        finally:
            self._progress.close()

    @property
    def _measurement(self) -> RunTimeMeasurement:
        assert isinstance(self.outcome, RunTimeMeasurement)
        return self.outcome

    def _move_on(self, measure: Callable[[], RunTimeMeasurement]) -> None:
        """Take the measurement's next state as the outcome, or the reason why it has ended."""
        try:
            outcome: PointOutcome = measure()
        except NoRunTimesError as reason:
            outcome = str(reason)
        self._is_saved, self.outcome = False, outcome

    def _stage(self) -> str:
        """The words for the line of progress."""
        if not isinstance(self.outcome, RunTimeMeasurement):
            return "finding the peaks of P(v)"
        method = "splitting" if self.outcome.ensemble.survey.is_split else "counting"
        if not self.outcome.history:
            return method if self.outcome.next_estimate_step else f"{method}, warming up"
        error = relative_error(self.outcome.history[-1].estimates)
        return f"{method}, error {error:.1%} with a target of {self._settings.target:.1%}"

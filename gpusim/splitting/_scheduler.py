"""Taking a scan's grid points to their target: as many at a time as keep the backend busy."""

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
from gpusim.splitting._copies import Advanced, Task, take_round
from gpusim.splitting._ensemble import COPIES
from gpusim.splitting._folder import Outcome
from gpusim.splitting._measurement import Measurement, relative_error
from gpusim.splitting._stepper import Stepper


class Settings(NamedTuple):
    threshold: float | None
    target: float
    folder: Path | None
    checkpoint_interval: float
    is_shown: bool


class Work:
    """The grid points that are under way share each round. The first one's progress is shown."""

    def __init__(self, checked: CheckedBackend, settings: Settings, stop: Stop) -> None:
        self._checked, self._settings, self._stop = checked, settings, stop
        self._check_in = Grace(lambda: bool(stop)).check
        self._under_way: list[_PointWork] = []
        self._saved_at = time.monotonic()

    def outcomes(self, setups: Sequence[Setup]) -> Generator[tuple[int, Outcome | None]]:
        """Each grid point's index and outcome, once it has reached the target or been stopped."""
        begun = 0
        try:
            while self._under_way or (begun < len(setups) and not self._stop.signal):
                with suppress(OverdueError):  # the next run repeats that round, or the survey
                    if begun < len(setups) and self._has_room():
                        begun += 1
                        self._take_up(setups[begun - 1], begun - 1, len(setups))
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
        """For one more grid point like the last."""
        shares = [point.share_of_batch for point in self._under_way]
        return sum(shares + shares[-1:]) <= 1

    def _take_up(self, setup: Setup, index: int, points: int) -> None:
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
        tasks = [point.next_task() for point in self._under_way]
        results = take_round(self._checked, tasks, self._check_in)
        for point, advanced in zip(self._under_way, results, strict=True):
            point.end_round(advanced)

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
        folder = settings.folder
        self._path = folder and checkpoint.path_of(folder, setup, settings.threshold)
        self.outcome = checkpoint.load(self._path) if self._path else None
        self._doubtful = None
        if isinstance(self.outcome, Measurement) and self.outcome.needs_survey(setup.point):
            self._doubtful, self.outcome = self.outcome, None
        self._is_saved = True
        self._progress = Progress(is_shown=False)

    @property
    def is_done(self) -> bool:
        if isinstance(self.outcome, Measurement):
            return self.outcome.look_within(self._settings.target) is not None
        return self.outcome is not None

    @property
    def share_of_batch(self) -> float:
        """What its copies take of a batch that keeps the backend busy. Split ones multiply."""
        ensemble = self._measurement.ensemble
        copies = max(len(ensemble.copies), COPIES if ensemble.survey.is_split else 0)
        return copies / min(self._batch_replicas, self._checked.largest_batch)

    def begin(
        self,
        checked: CheckedBackend,
        name: str,
        on_progress: Callable[[], None],
        check_in: Callable[[], None],
    ) -> None:
        progress = self._progress = Progress(self._settings.is_shown, name)

        def report(simulated: float) -> None:
            progress.advance(simulated, simulated)
            on_progress()

        self._checked, self._stepper = checked, Stepper(checked, self._setup, report, check_in)
        self._batch_replicas = checked.backend.batch_replicas(self._stepper.setup)

    def survey(self) -> None:
        def surveyed() -> Measurement:
            fresh = Measurement.begin(self._stepper, self._settings.threshold)
            if self._doubtful is None:
                return fresh
            return self._doubtful.checked_by(fresh, self._stepper.setup.point.thermal_speed)

        self._move_on(surveyed)

    def next_task(self) -> Task:
        return self._measurement.ensemble.next_task(self._stepper)

    def end_round(self, advanced: Advanced) -> None:
        self._move_on(lambda: self._measurement.after_round(self._stepper, advanced))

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
    def _measurement(self) -> Measurement:
        assert isinstance(self.outcome, Measurement)
        return self.outcome

    def _move_on(self, measure: Callable[[], Measurement]) -> None:
        try:
            outcome: Outcome = measure()
        except NoRunTimesError as reason:
            outcome = str(reason)
        self._is_saved, self.outcome = False, outcome

    def _stage(self) -> str:
        if not isinstance(self.outcome, Measurement):
            return "finding the peaks of P(v)"
        method = "splitting" if self.outcome.ensemble.survey.is_split else "counting"
        if not self.outcome.looks:
            return method if self.outcome.next_look else f"{method}, warming up"
        error = relative_error(self.outcome.looks[-1].estimates)
        return f"{method}, error {error:.1%} with a target of {self._settings.target:.1%}"

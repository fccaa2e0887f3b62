"""Progress on standard error: a bar on a terminal, one line in a notebook, and many in a log."""

import sys
import time
from collections import deque
from contextlib import suppress
from typing import NamedTuple

from rich import progress as bars
from rich.console import Console

from gpusim.kernels.jit import functions_compiled
from gpusim.messages import format_seconds

RATE_SECONDS = 120  # the rate, and so the time left, is taken over this long
READING_SECONDS = 0.25  # at least, between two readings that are kept for the rate
# A log's lines come further apart as the run goes on: after half its age, within these limits.
FIRST_LINE_SECONDS = 5
LONGEST_SILENCE = 300
NOTEBOOK_SECONDS = 0.5  # between two updates of a notebook's line
NOTEBOOK_WIDTH = 110  # each update is padded to this, to cover the one before
_SUM_ROUNDING = 1e-9  # work that is added up in parts must still reach 100%


class _Reading(NamedTuple):
    """The counts at one moment."""

    seconds: float
    work: float
    simulated: float


class Progress:
    """Shows how much work is done, how fast simulated time passes, and how long is left.

    Work can be in any unit. Until `aim` has given a total, `title` stands in place of the share.
    """

    def __init__(self, is_shown: bool, title: str = "") -> None:
        self._is_shown, self._title = is_shown, title
        self._console = Console(stderr=True)
        self._bar: bars.Progress | None = None
        self._began = self._printed = time.monotonic()
        self._done = self._total = self._simulated = 0.0
        self._note = ""
        self._compiled_before = functions_compiled()
        self._readings: deque[_Reading] = deque()

    def aim(self, done: float, total: float, note: str) -> None:
        """Count from `done` towards `total`, with a note as in `describe`."""
        self._done, self._total = done, total
        self.describe(note)

    def describe(self, note: str) -> None:
        """Show a note after the share that is done, or after the title."""
        self._note = note
        console = self._console
        # In a notebook, rich's bar would need ipywidgets.
        if self._is_shown and not self._bar and console.is_terminal and not console.is_jupyter:
            columns = bars.BarColumn(), bars.TextColumn("{task.description}")
            self._bar = bars.Progress(
                *columns, console=console, refresh_per_second=2, redirect_stdout=False
            )
            self._bar.add_task("", total=1 if self._total else None)
            self._bar.start()
        self.show()

    def advance(self, work: float, simulated: float) -> None:
        """Count more work, which simulated so much time, summed over replicas."""
        now, readings = time.monotonic(), self._readings
        self._done += work
        self._simulated += simulated
        # Counting from the first result keeps compilation out of the rate.
        if not readings or now - readings[-1].seconds > READING_SECONDS:
            readings.append(_Reading(now, self._done, self._simulated))
        while len(readings) > 2 and now - readings[1].seconds > RATE_SECONDS:
            readings.popleft()

    def show(self) -> None:
        """Update the bar, or print a line if one is due. It may be called at any rate."""
        now = time.monotonic()
        if self._bar:
            self._bar.update(bars.TaskID(0), completed=self._share, description=self._status())
        elif now - self._printed > self._seconds_between_lines():
            self._printed = now
            self._print(self._status(), is_last=False)

    def close(self) -> None:
        """End with the time taken and the mean rate, unless there was never anything to do."""
        if not (self._total or self._title):
            return
        took = time.monotonic() - self._began
        rate = self._simulated / max(took, 1e-9)  # a clock may read 0
        line = f"{self._heading} in {format_seconds(took)}, {rate:.3g} time units/s"
        if self._bar:
            self._bar.update(bars.TaskID(0), total=1, completed=self._share, description=line)
            with suppress(OSError):  # the terminal may have been closed
                self._bar.stop()
        else:
            self._print(line, is_last=True)

    @property
    def _share(self) -> float:
        if not self._total:
            return 1.0
        return min(1.0, self._done / self._total * (1 + _SUM_ROUNDING))

    @property
    def _heading(self) -> str:
        if not self._total:
            return self._title
        percent = int(1000 * self._share) / 10  # rounded down, so that 100.0% means finished
        return f"{percent:.1f}%"

    def _seconds_between_lines(self) -> float:
        if self._console.is_jupyter:
            return NOTEBOOK_SECONDS
        age_at_last_line = self._printed - self._began
        return min(max(FIRST_LINE_SECONDS, age_at_last_line / 2), LONGEST_SILENCE)

    def _status(self) -> str:
        """A line such as "12.5%, 3.1e+06 time units/s, 4 min left"."""
        readings = self._readings
        if len(readings) < 2 or readings[-1].work <= readings[0].work:
            return f"{self._heading}{self._note}, {self._status_of_start()}"
        first, last = readings[0], readings[-1]
        took = last.seconds - first.seconds
        rate = (last.simulated - first.simulated) / took
        status = f"{self._heading}{self._note}, {rate:.3g} time units/s"
        if not self._total:
            return status
        seconds_left = max(0.0, self._total - self._done) * took / (last.work - first.work)
        return f"{status}, {format_seconds(seconds_left)} left"

    def _status_of_start(self) -> str:
        """What to say while there is no rate yet."""
        waited = format_seconds(time.monotonic() - self._began)
        if functions := functions_compiled() - self._compiled_before:
            return f"compiling for a first run: function {functions}, after {waited}"
        return f"starting for {waited} (a first run compiles)"

    def _print(self, line: str, *, is_last: bool) -> None:
        end = "\n"
        if self._console.is_jupyter:  # each line overwrites the one before
            line = f"\r{line:<{NOTEBOOK_WIDTH}}"
            end = "\n" if is_last else ""
        if self._is_shown:
            # A closed terminal or a full log must not end a long run.
            with suppress(OSError):
                print(line, end=end, file=sys.stderr, flush=True)

"""Progress on standard error: a bar on a terminal, one line in a notebook, and many in a log."""

import sys
import time
from collections import deque
from contextlib import suppress

from rich import progress as bars
from rich.console import Console

from gpusim.kernels.jit import functions_compiled
from gpusim.messages import format_seconds

RATE_SECONDS = 120  # the rate is taken over this long
FIRST_LINE_SECONDS = 5
LONGEST_SILENCE = 300
NOTEBOOK_SECONDS, NOTEBOOK_WIDTH = 0.5, 110


class Progress:
    """Counts work, in any unit, towards a total. While none is known, it shows its title."""

    def __init__(self, is_shown: bool, title: str = "") -> None:
        self._is_shown, self._title = is_shown, title
        self._console = Console(stderr=True)
        self._bar: bars.Progress | None = None
        self._began = self._printed = time.monotonic()
        self._done = self._total = self._simulated = 0.0
        self._note, self._compiled_before = "", functions_compiled()
        self._history: deque[tuple[float, float, float]] = deque()

    def aim(self, done: float, total: float, note: str) -> None:
        self._done, self._total = done, total
        self.describe(note)

    def describe(self, note: str) -> None:
        """Show this after the share that is done, or after the title."""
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
        now = time.monotonic()
        self._done += work
        self._simulated += simulated
        # Counting from the first result keeps compilation out of the rate.
        if not self._history or now - self._history[-1][0] > 0.25:
            self._history.append((now, self._done, self._simulated))
        while len(self._history) > 2 and now - self._history[1][0] > RATE_SECONDS:
            self._history.popleft()

    def show(self) -> None:
        now = time.monotonic()
        silence = min(max(FIRST_LINE_SECONDS, (self._printed - self._began) / 2), LONGEST_SILENCE)
        if self._bar:
            self._bar.update(bars.TaskID(0), completed=self._share, description=self._status())
        elif now - self._printed > (NOTEBOOK_SECONDS if self._console.is_jupyter else silence):
            self._printed = now
            self._print(self._status(), is_last=False)

    def close(self) -> None:
        if not (self._total or self._title):
            return
        took = time.monotonic() - self._began
        rate = self._simulated / max(took, 1e-9)
        line = f"{self._heading} in {format_seconds(took)}, {rate:.3g} time units/s"
        if self._bar:
            self._bar.update(bars.TaskID(0), total=1, completed=self._share, description=line)
            with suppress(OSError):  # the terminal may have been closed
                self._bar.stop()
        else:
            self._print(line, is_last=True)

    @property
    def _share(self) -> float:
        return min(1.0, self._done / self._total * (1 + 1e-9)) if self._total else 1.0

    @property
    def _heading(self) -> str:
        return f"{int(1000 * self._share) / 10:.1f}%" if self._total else self._title

    def _status(self) -> str:
        if len(self._history) < 2 or self._history[-1][1] <= self._history[0][1]:
            return f"{self._heading}{self._note}, {self._status_of_start()}"
        took, work, simulated = (
            last - first for first, last in zip(self._history[0], self._history[-1], strict=True)
        )
        status = f"{self._heading}{self._note}, {simulated / took:.3g} time units/s"
        if not self._total:
            return status
        return f"{status}, {format_seconds(max(0.0, self._total - self._done) * took / work)} left"

    def _status_of_start(self) -> str:
        waited = format_seconds(time.monotonic() - self._began)
        if functions := functions_compiled() - self._compiled_before:
            return f"compiling for a first run: function {functions}, after {waited}"
        return f"starting for {waited} (a first run compiles)"

    def _print(self, line: str, *, is_last: bool) -> None:
        end = "\n"
        if self._console.is_jupyter:
            line, end = f"\r{line:<{NOTEBOOK_WIDTH}}", end * is_last
        if self._is_shown:
            # A closed terminal or a full log must not end a long run.
            with suppress(OSError):
                print(line, end=end, file=sys.stderr, flush=True)

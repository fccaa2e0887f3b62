"""Progress on standard error: one changing line on a terminal, and a few lines in a log."""

import sys
import time
from contextlib import suppress

from rich.console import Console

from gpusim.quantities import format_seconds
from gpusim.splitting._estimates import relative_error
from gpusim.splitting._measurement import Measurement

FIRST_LINE_SECONDS, LONGEST_SILENCE = 5, 300


class Progress:
    """For one grid point."""

    def __init__(self, name: str, target: float, is_shown: bool) -> None:
        self._name, self._target, self._is_shown = name, target, is_shown
        self._began = self._printed = time.monotonic()
        self._simulated, self._stage = 0.0, "finding the peaks of P(v)"
        console = Console(stderr=True)
        is_live = is_shown and console.is_terminal and not console.is_jupyter
        self._status = console.status("") if is_live else None
        if self._status:
            self._status.start()

    def note(self, measurement: Measurement) -> None:
        method = "splitting" if measurement.ensemble.survey.is_split else "counting"
        self._stage = method if measurement.next_look else f"{method}, warming up"
        if measurement.looks:
            error = relative_error(measurement.looks[-1].estimates)
            self._stage += f", error {error:.1%} with a target of {self._target:.1%}"

    def advance(self, simulated: float) -> None:
        self._simulated += simulated
        silence = min(max(FIRST_LINE_SECONDS, (self._printed - self._began) / 2), LONGEST_SILENCE)
        if self._status:
            self._status.update(self._line(self._stage))
        elif time.monotonic() - self._printed > silence:
            self._printed = time.monotonic()
            self._print(self._stage)

    def close(self) -> None:
        if self._status:
            self._status.stop()
        self._print("ended")

    def _line(self, stage: str) -> str:
        took = format_seconds(time.monotonic() - self._began)
        return f"{self._name}: {stage}, after {self._simulated:.2g} time units in {took}"

    def _print(self, stage: str) -> None:
        if self._is_shown:
            with suppress(OSError):  # a closed terminal must not end a long run
                print(self._line(stage), file=sys.stderr, flush=True)

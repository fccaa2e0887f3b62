"""Stopping early without losing work, on a signal or at a time limit."""

import math
import signal
import threading
import time
from collections.abc import Callable
from types import FrameType
from typing import Any

from gpusim.errors import GpusimError

CARRY_ON = "Run the same command again to carry on."

# A closed terminal sends SIGHUP, and batch systems warn of a limit with the other three. These are
# left alone if they are ignored, as under nohup, or if the calling program has a use for them.
_OPTIONAL_SIGNALS = (signal.SIGHUP, signal.SIGUSR1, signal.SIGUSR2, signal.SIGXCPU)
ENDING_SIGNALS = (signal.SIGTERM, *_OPTIONAL_SIGNALS)

# Work stops a tenth of the time limit early, to leave time for the last calls and the checkpoint.
LONGEST_MARGIN = 20.0  # seconds, at most, of that
GRACE_SECONDS = 3.0  # for work to reach a place where it can be saved
ECHO_SECONDS = 0.5  # a wrapper such as make may pass on a signal that we have had already


class Stop:
    """True once it is time to stop: after a signal, or shortly before `time_limit` seconds pass.

    Within `with`, the first Ctrl-C or ending signal only makes it true, so that the work can be
    saved. Leaving then raises KeyboardInterrupt or GpusimError, whose message ends in `advice`.
    A later Ctrl-C interrupts at once.
    """

    def __init__(self, time_limit: float | None, advice: str) -> None:
        self.signal: signal.Signals | None = None
        self._limit, self._advice = time_limit or math.inf, advice
        margin = min(self._limit / 10, LONGEST_MARGIN)
        self._deadline = time.monotonic() + self._limit - margin
        self._held_until = -math.inf
        self._signalled_at = math.inf
        self._handlers: dict[signal.Signals, Any] = {}  # to put back on leaving

    def __bool__(self) -> bool:
        return self.signal is not None or time.monotonic() >= max(self._deadline, self._held_until)

    def hold_time_limit(self, seconds: float) -> None:
        """Ignore the time limit for so long from now, in place of any earlier hold."""
        self._held_until = time.monotonic() + seconds

    def __enter__(self) -> "Stop":
        if threading.current_thread() is threading.main_thread():  # no other may set handlers
            for number in filter(_may_handle, (signal.SIGINT, *ENDING_SIGNALS)):
                self._handlers[number] = signal.signal(number, self._on_signal)
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        for number, handler in self._handlers.items():
            signal.signal(number, handler)
        if failure or self.signal is None:
            return
        if self.signal == signal.SIGINT:
            raise KeyboardInterrupt(f"Interrupted. {self._advice}")
        raise GpusimError(f"Stopped by {self.signal.name}. {self._advice}")

    def _on_signal(self, number: int, _: FrameType | None) -> None:
        if self.signal is None:
            self.signal, self._signalled_at = signal.Signals(number), time.monotonic()
        elif number == signal.SIGINT and time.monotonic() - self._signalled_at > ECHO_SECONDS:
            raise KeyboardInterrupt


def _may_handle(number: signal.Signals) -> bool:
    """Whether `Stop` may take a signal over from the handler that it has now."""
    handler = signal.getsignal(number)
    if number in _OPTIONAL_SIGNALS:
        return handler == signal.SIG_DFL
    return handler is not None  # None was not installed by Python, and could not be put back


class OverdueError(Exception):
    """Gives up work that has gone on too long after a stop. What came before it can be saved."""


class Grace:
    """Gives a backend's call `GRACE_SECONDS` to end, once `should_stop()` is true.

    A costly force can make one call very long. Pass `check` to the backend as its `check_in`.
    """

    def __init__(self, should_stop: Callable[[], bool]) -> None:
        self._should_stop, self._deadline = should_stop, math.inf

    def check(self) -> None:
        """Raise OverdueError if the time is up. It runs from the first check after the stop."""
        if self._deadline == math.inf and self._should_stop():
            self._deadline = time.monotonic() + GRACE_SECONDS
        if time.monotonic() > self._deadline:
            raise OverdueError

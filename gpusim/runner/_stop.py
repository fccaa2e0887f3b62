"""The reasons to stop early: signals and the time limit."""

import math
import signal
import threading
import time
from types import FrameType
from typing import Any

LONGEST_MARGIN = 20.0  # seconds kept for the last calls and the checkpoint
FIRST_RESULT_SECONDS = 10.0
VERIFYING_SECONDS = 3.0
LEAST_WORK_SECONDS = 2.0
ECHO_SECONDS = 0.5  # a wrapper such as make may pass on a signal that we have had already


class Stop:
    """Turns the first Ctrl-C or SIGTERM into a flag. A later Ctrl-C interrupts at once."""

    def __init__(self, time_limit: float | None) -> None:
        self.signal: signal.Signals | None = None
        self._limit = time_limit or math.inf
        self._deadline = time.monotonic() + self._limit - min(self._limit / 10, LONGEST_MARGIN)
        self._held_until = -math.inf
        self._has_result = False
        self._signalled = math.inf
        self._handlers: dict[signal.Signals, Any] = {}

    def __bool__(self) -> bool:
        return self.signal is not None or time.monotonic() >= max(self._deadline, self._held_until)

    def note_verifying(self) -> None:
        """A small store is ready in less time than this, and its run should get under way."""
        self._held_until = time.monotonic() + VERIFYING_SECONDS

    def note_start(self) -> None:
        """A run gets somewhere even if starting has used up its time limit."""
        self._held_until = time.monotonic() + FIRST_RESULT_SECONDS

    def note_result(self) -> None:
        if not self._has_result:
            self._has_result = True
            self._held_until = time.monotonic() + min(self._limit / 2, LEAST_WORK_SECONDS)

    def __enter__(self) -> "Stop":
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                # None is a handler that Python did not install, and could not put back.
                if signal.getsignal(number) is not None:
                    self._handlers[number] = signal.signal(number, self._note)
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._handlers.items():
            signal.signal(number, handler)

    def _note(self, number: int, _: FrameType | None) -> None:
        if self.signal is None:
            self.signal, self._signalled = signal.Signals(number), time.monotonic()
        elif number == signal.SIGINT and time.monotonic() - self._signalled > ECHO_SECONDS:
            raise KeyboardInterrupt

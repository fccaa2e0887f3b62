"""The reasons to stop early: signals and the time limit."""

import signal
import threading
import time
from types import FrameType
from typing import Any

LONGEST_MARGIN = 20.0  # seconds kept for the last calls and the checkpoint


class Stop:
    """Turns the first Ctrl-C or SIGTERM into a flag. A second one acts as it usually does."""

    def __init__(self, time_limit: float | None) -> None:
        self.signal: signal.Signals | None = None
        self._deadline = float("inf")
        if time_limit is not None:
            self._deadline = time.monotonic() + time_limit - min(time_limit / 10, LONGEST_MARGIN)
        self._handlers: dict[signal.Signals, Any] = {}

    def __bool__(self) -> bool:
        return self.signal is not None or time.monotonic() >= self._deadline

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
        self.signal = signal.Signals(number)
        # Batch systems may repeat SIGTERM, and follow it with SIGKILL anyway.
        if self.signal == signal.SIGINT:
            signal.signal(self.signal, self._handlers[self.signal])

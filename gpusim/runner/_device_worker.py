"""The program that a `_devices.GpuProcess` runs: an `Engine` that serves requests over sockets.

Its arguments are the backend, its threads, and a socket's descriptor for each job at once. A
request is ("describe", families) or ("perform", job). The answer is what that method of `Engine`
returns, or a GpusimError. Before it, a job sends a `WorkDone` for each of its calls.
"""

import os
import signal
import sys
import threading
from multiprocessing.connection import Connection
from typing import Any

from gpusim.errors import GpusimError
from gpusim.execution import ENDING_SIGNALS
from gpusim.runner._engine import Engine
from gpusim.runner._workers import STOP_SIGNAL

_stopping = threading.Event()


def main(backend: str, threads: str, *descriptors: str) -> None:
    # A batch system signals all of a run's processes. The coordinator still wants our results.
    for number in ENDING_SIGNALS:
        signal.signal(number, signal.SIG_IGN)
    signal.signal(STOP_SIGNAL, lambda *_: _stopping.set())
    engine: Engine | GpusimError
    try:
        engine = Engine(backend, int(threads))
    except GpusimError as error:
        engine = error  # which is then the answer to every request
    first, *others = (Connection(int(descriptor)) for descriptor in descriptors)
    for connection in others:
        threading.Thread(target=_serve, args=(engine, connection)).start()
    _serve(engine, first)


def _serve(engine: Engine | GpusimError, connection: Connection) -> None:
    """Answer one socket's requests. If that ends for any reason, so does the whole process."""
    try:
        while True:
            connection.send(_answer_next_request(engine, connection))
    except (EOFError, ConnectionError):
        os._exit(0)  # the coordinator has gone
    except BaseException:
        sys.excepthook(*sys.exc_info())
        os._exit(1)


def _answer_next_request(engine: Engine | GpusimError, connection: Connection) -> Any:
    method, argument = connection.recv()
    if isinstance(engine, GpusimError):
        return engine
    try:
        if method == "perform":
            return engine.perform(argument, _stopping.is_set, connection.send)
        return engine.describe(argument)
    except GpusimError as error:
        return error


if __name__ == "__main__":
    main(*sys.argv[1:])

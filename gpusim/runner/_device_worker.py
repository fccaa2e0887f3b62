"""The process for one GPU. Arguments: the backend, its threads, and a socket for each lane."""

import os
import signal
import sys
import threading
from multiprocessing.connection import Connection

from gpusim.errors import GpusimError
from gpusim.execution import ENDING_SIGNALS
from gpusim.runner._engine import Engine
from gpusim.runner._workers import STOP_SIGNAL

_stopping = threading.Event()


def main(backend: str, threads: str, *descriptors: str) -> None:
    # A batch system signals every process of a job. The coordinator still wants our results.
    for number in ENDING_SIGNALS:
        signal.signal(number, signal.SIG_IGN)
    signal.signal(STOP_SIGNAL, lambda *_: _stopping.set())
    engine: Engine | GpusimError
    try:
        engine = Engine(backend, int(threads))
    except GpusimError as error:
        engine = error
    lanes = [Connection(int(descriptor)) for descriptor in descriptors]
    for lane in lanes[1:]:
        threading.Thread(target=_serve, args=(engine, lane)).start()
    _serve(engine, lanes[0])


def _serve(engine: Engine | GpusimError, lane: Connection) -> None:
    try:
        while True:
            method, argument = lane.recv()
            try:
                is_broken = isinstance(engine, GpusimError)
                hooks = (_stopping.is_set, lane.send) if method == "perform" else ()
                answer = engine if is_broken else getattr(engine, method)(argument, *hooks)
            except GpusimError as error:
                answer = error
            lane.send(answer)
    except (EOFError, ConnectionError):
        os._exit(0)  # the coordinator has gone
    except BaseException:
        sys.excepthook(*sys.exc_info())
        os._exit(1)


if __name__ == "__main__":
    main(*sys.argv[1:])

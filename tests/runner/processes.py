"""Real processes to kill. They are forked, which spares each the seconds of starting."""

import itertools
import multiprocessing
import os
import signal
import time
from contextlib import contextmanager

import gpusim
from gpusim import GpusimError

PATIENCE = 120


@contextmanager
def forked(function, *arguments, **options):
    process = multiprocessing.get_context("fork").Process(
        target=function, args=arguments, kwargs=options
    )
    process.start()
    try:
        yield process
    finally:
        process.kill()
        process.join()


def die_at_change(count):
    """Have this process killed just before its `count`th change to the file system."""
    changes = itertools.count()

    def guarded(change):
        def guard(*arguments, **options):
            if next(changes) == count:
                os.kill(os.getpid(), signal.SIGKILL)
            return change(*arguments, **options)

        return guard

    for name in ("fsync", "replace", "rename", "link", "unlink", "mkdir", "rmdir"):
        setattr(os, name, guarded(getattr(os, name)))


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def share_done(path):
    try:
        return gpusim.store.completeness(gpusim.open(path))
    except GpusimError:
        return 0.0

"""Which signals stop a run. `test_kills.py` sends some to real processes."""

import signal
from contextlib import contextmanager
from unittest.mock import Mock

import pytest

import gpusim
from gpusim import GpusimError, Scan
from gpusim.store import completeness
from tests.support.stores import run, steps_of

SCAN = Scan(replicas=70, duration=500, burn_in=0)


@contextmanager
def handled_by(number, handler):
    before = signal.signal(number, handler)
    try:
        yield
        assert signal.getsignal(number) == handler
    finally:
        signal.signal(number, before)


def signal_in_first_call(stand_in, number):
    advance = stand_in.advance

    def advance_and_signal(requests):
        if not stand_in.calls:
            assert signal.getsignal(number) != signal.SIG_DFL, "it would end this process"
            signal.raise_signal(number)
        return advance(requests)

    stand_in.advance = advance_and_signal


@pytest.mark.parametrize("name", ["SIGTERM", "SIGHUP", "SIGUSR1", "SIGUSR2", "SIGXCPU"])
def test_a_signal_that_ends_a_job_loses_no_work(name, stand_in, tmp_path):
    signal_in_first_call(stand_in, signal.Signals[name])
    with (
        handled_by(signal.Signals[name], signal.SIG_DFL),
        pytest.raises(GpusimError, match=f"Stopped by {name}. The work so far is saved"),
    ):
        run(SCAN, tmp_path)
    assert completeness(gpusim.open(tmp_path)) < 1
    assert completeness(run(SCAN, tmp_path)) == 1
    assert stand_in.steps_taken == steps_of(SCAN)


def test_a_run_under_nohup_outlives_its_terminal(stand_in, tmp_path):
    signal_in_first_call(stand_in, signal.SIGHUP)
    with handled_by(signal.SIGHUP, signal.SIG_IGN):
        assert completeness(run(SCAN, tmp_path)) == 1


def test_a_script_keeps_its_own_use_for_a_user_signal(stand_in, tmp_path):
    signal_in_first_call(stand_in, signal.SIGUSR1)
    with handled_by(signal.SIGUSR1, handler := Mock()):
        assert completeness(run(SCAN, tmp_path)) == 1
    assert handler.called

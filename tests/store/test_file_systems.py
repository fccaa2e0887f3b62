"""A cluster's file system: locks that do not reach, or fail, stale handles, and slow starts."""

import errno
import fcntl
import itertools
import os
import signal
import time
from pathlib import Path

import pytest
import xarray as xr

import gpusim
from gpusim import GpusimError, InputError, Scan
from gpusim.runner import dry_run
from gpusim.store import _extend, _repair
from tests.support.stores import assert_same_store, files_of, run

FIRST = Scan(mass=[30], replicas=25, duration=3000, burn_in=100)
SECOND = FIRST.replace(mass=[2, 30])

pytestmark = pytest.mark.usefixtures("stand_in", "small_blocks")


@pytest.fixture
def no_locks(monkeypatch):
    monkeypatch.setattr(fcntl, "flock", lambda *_: None)


@pytest.mark.more
def test_a_run_paused_at_any_write_stops_once_another_has_taken_over(no_locks, tmp_path):
    """The second run happens within one of the first one's system calls."""
    run(SECOND, tmp_path / "whole")
    for pause_at in itertools.count(0, 23):
        out, calls, left = tmp_path / str(pause_at), itertools.count(), []

        def pausing(call, out=out, calls=calls, left=left, pause_at=pause_at):
            def paused(*arguments, **options):
                if (out / "zarr.json").exists() and next(calls) == pause_at:
                    run(SECOND, out)
                    left.append(files_of(out))
                return call(*arguments, **options)

            return paused

        with pytest.MonkeyPatch.context() as patch:
            for name in ("replace", "rename", "fsync"):
                patch.setattr(os, name, pausing(getattr(os, name)))
            try:
                run(FIRST, out)
            except GpusimError as error:
                assert "Another run has taken over" in str(error)
            else:
                break
        assert files_of(out) == left[0]
        assert_same_store(out, tmp_path / "whole")
    assert not left
    assert pause_at > 100


def test_a_run_that_is_refused_does_not_stop_the_owner(no_locks, tmp_path, stand_in, monkeypatch):
    advance = stand_in.advance

    def advance_beside_a_mistake(requests):
        with pytest.raises(InputError, match="kT"):
            run(FIRST.replace(kT=1), tmp_path)
        return advance(requests)

    monkeypatch.setattr(stand_in, "advance", advance_beside_a_mistake)
    assert gpusim.store.completeness(run(FIRST, tmp_path)) == 1


@pytest.mark.parametrize("number", [524, errno.ENOLCK, errno.ENOSYS])
def test_a_file_system_without_locks_is_used(number, tmp_path, monkeypatch, caplog):
    def refuse(*_):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr(fcntl, "flock", refuse)
    assert gpusim.store.completeness(run(FIRST, tmp_path)) == 1
    assert "has no locks" in caplog.text


def test_stale_handles_are_opened_again(tmp_path, monkeypatch, caplog):
    expected, opened, plain_open = run(FIRST, tmp_path).load(), set(), Path.open

    def stale_at_first(path, mode="r", *arguments, **options):
        if mode == "rb" and tmp_path in path.parents:
            opened.symmetric_difference_update({path})
            if path in opened:
                raise OSError(errno.ESTALE, os.strerror(errno.ESTALE))
        return plain_open(path, mode, *arguments, **options)

    monkeypatch.setattr(Path, "open", stale_at_first)
    xr.testing.assert_equal(gpusim.open(tmp_path).load(), expected)
    xr.testing.assert_equal(run(SECOND, tmp_path).position.sel(mass=[30]), expected.position)
    assert "again" not in caplog.text


@pytest.mark.parametrize("module", [_repair, _extend], ids=["verifying", "extending"])
@pytest.mark.parametrize("cause", ["SIGTERM", "time limit"])
@pytest.mark.more
def test_a_slow_start_heeds_a_stop(cause, module, tmp_path, monkeypatch):
    run(FIRST, tmp_path / "x")
    before, read, reads = files_of(tmp_path / "x"), module.read_pieces, []

    def read_and_stop(*arguments, **options):
        reads.append(arguments)
        if cause == "SIGTERM":
            signal.raise_signal(signal.SIGTERM)
        else:
            patch.setattr(time, "monotonic", lambda clock=time.monotonic: clock() + 1e4)
        return read(*arguments, **options)

    with monkeypatch.context() as patch:
        patch.setattr(module, "read_pieces", read_and_stop)
        if cause == "SIGTERM":
            with pytest.raises(GpusimError, match="saved"):
                run(SECOND, tmp_path / "x")
        else:
            run(SECOND, tmp_path / "x", time_limit=1000)
    assert len(reads) == 1
    assert files_of(tmp_path / "x") == before
    run(SECOND, tmp_path / "whole")
    run(SECOND, tmp_path / "x")
    assert_same_store(tmp_path / "x", tmp_path / "whole")


@pytest.mark.parametrize(
    "keys", [{}, {"replicas": 2}, {"mass": 5}, {"disks": [200, 2**18]}], ids=str
)
def test_the_dry_run_counts_every_file_and_folder(keys, tmp_path):
    scan = SECOND.replace(**{"gamma_hat": [0, 0.1], "radius": 0} | keys)
    cost = dry_run(scan, backend="cpu")
    run(scan, tmp_path)
    made = [tmp_path, *tmp_path.rglob("*")]
    assert cost.files == sum(path.is_file() for path in made)
    assert cost.folders == sum(path.is_dir() for path in made)

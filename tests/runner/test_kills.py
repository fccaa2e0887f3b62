"""Real processes, with the real cpu backend, stopped in every way."""

import itertools
import os
import resource
import shutil
import signal
import sys
import time

import numpy as np
import pytest
import xarray as xr

import gpusim
from gpusim import InputError, Scan
from gpusim.backends.cpu import CpuSimulation
from gpusim.cli import main
from gpusim.store import read_pieces
from gpusim.store._layout import PER_REPLICA, checkpoint_key
from tests.runner.processes import PATIENCE, die_at_change, forked, share_done, wait_until
from tests.support.stores import assert_same_store, open_plainly, run

SMALL = Scan(
    disks=12, box=20, mass=[5, 20], replicas=3, duration=20, sample_interval=10, burn_in=10
)
LARGER = SMALL.replace(mass=[20, 10, 5], replicas=4, duration=50)
LONG = {"disks": 32, "box": 40, "replicas": 6, "duration": 20_000, "burn_in": 100}
STRIDES = [29, pytest.param(1, marks=pytest.mark.slow)]


def run_and_die(scan, out, count):
    die_at_change(count)
    run(scan, out)


def was_killed(scan, out, count):
    with forked(run_and_die, scan, out, count) as process:
        process.join(PATIENCE)
        assert process.exitcode in (0, -signal.SIGKILL)
        return process.exitcode != 0


def assert_readable(path, *finished):
    """Whatever a killed run has left is right, and totals are those of their measured time."""
    if not (path / "zarr.json").exists():
        return
    open_plainly(path)
    data = gpusim.open(path).load()
    for name in ("position", "velocity"):
        found, expected = xr.align(data[name], finished[-1][name])
        assert ((found == expected) | found.isnull()).all()
        assert (data[name].notnull() | ~(data.time <= data.measured_time)).all()
    for reference in finished:
        names = [name for name in PER_REPLICA if name in reference]
        found, expected = xr.align(data[names], reference)
        is_comparable = found.measured_time == expected.measured_time
        for name in names:
            assert found[name].where(is_comparable).equals(expected[name].where(is_comparable))


@pytest.mark.parametrize("stride", STRIDES)
@pytest.mark.more
def test_a_kill_at_any_write_of_a_new_store_changes_nothing(stride, tmp_path, caplog):
    finished = run(SMALL, tmp_path / "whole").load()
    for count in itertools.count(0, stride):
        out = tmp_path / str(count)
        if not was_killed(SMALL, out, count):
            break
        assert_readable(out, finished)
        run(SMALL, out)
        assert_same_store(out, tmp_path / "whole")
    assert count > 100
    assert "damaged" not in caplog.text


@pytest.mark.parametrize("stride", STRIDES)
@pytest.mark.more
def test_a_kill_at_any_write_of_an_extension_loses_nothing(stride, tmp_path, small_blocks):
    before = run(SMALL, tmp_path / "small").load()
    finished = run(LARGER, tmp_path / "whole").load()
    for count in itertools.count(0, 2 * stride - 1):
        out = shutil.copytree(tmp_path / "small", tmp_path / str(count))
        if not was_killed(LARGER, out, count):
            break
        copy = shutil.copytree(out, tmp_path / f"{count}-read")
        assert_readable(copy, before, finished)
        assert (gpusim.open(copy).position.sel(before.position.coords) == before.position).all()
        run(LARGER, out)
        assert_same_store(out, tmp_path / "whole")
    assert count > 200


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    path = tmp_path_factory.mktemp("unbroken")
    run(Scan(**LONG), path, threads=2)
    return path


def command(out, *options):
    """The command line's run of LONG, with its messages in a file, and slow enough to catch."""
    advance = CpuSimulation.advance

    def advance_slowly(simulation, stops):
        time.sleep(4e-5 * max(np.subtract(stops, simulation._batch.steps)))
        return advance(simulation, stops)

    CpuSimulation.advance = advance_slowly
    assignments = [f"--set={key}={value}" for key, value in LONG.items()]
    sys.stderr = out.with_suffix(".log").open("w", buffering=1)
    main(["run", *assignments, f"--out={out}", "--backend=cpu", "--threads=1", *options])


def share_checkpointed(out):
    """Not `share_done`: a kill within a commit withdraws the totals until the next run."""
    pieces = read_pieces(out / checkpoint_key((0, 0)), arrays=False)
    taken = sum(piece.count * piece.samples_taken for piece in pieces)
    return taken / (LONG["replicas"] * Scan(**LONG).samples)


@pytest.mark.more
def test_repeated_kills_in_the_middle_of_replicas_keep_their_progress(tmp_path, unbroken):
    out, generator, saved = tmp_path / "x.zarr", np.random.default_rng(0), [0.0]
    for _ in range(5):
        with forked(command, out, "--checkpoint-interval=0.1"):
            wait_until(lambda: share_checkpointed(out) >= min(1, saved[-1] + 0.05))
            time.sleep(generator.uniform(0, 0.1))
        assert_readable(out, gpusim.open(unbroken))
        saved.append(share_checkpointed(out))
    assert 0 < saved[1] < saved[2] < 1
    assert saved == sorted(saved)
    run(Scan(**LONG), out)
    assert_same_store(out, unbroken)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGUSR1])
def test_a_signal_stops_cleanly_with_status_1(number, tmp_path, unbroken):
    out = tmp_path / "x.zarr"
    with forked(command, out, "--checkpoint-interval=0.1") as process:
        wait_until(lambda: share_done(out) > 0)
        os.kill(process.pid, number)
        process.join(PATIENCE)
        assert process.exitcode == 1
    log = out.with_suffix(".log").read_text()
    assert "saved" in log.splitlines()[-1]
    assert "Traceback" not in log
    assert 0 < share_done(out) < 1
    run(Scan(**LONG), out)
    assert_same_store(out, unbroken)


def test_the_lock_holds_against_another_process_and_dies_with_its_own(tmp_path):
    endless = Scan(**{**LONG, "burn_in": 1e9})
    with forked(run, endless, tmp_path, threads=1):
        wait_until((tmp_path / "zarr.json").exists)
        with pytest.raises(InputError, match="in use"):
            run(endless, tmp_path, time_limit=0.01)
        assert share_done(tmp_path) == 0
    assert run(endless, tmp_path, time_limit=0.01).position.isnull().all()


def test_a_real_write_failure_gives_one_message_and_status_1(tmp_path, unbroken):
    def command_with_little_room(out):
        resource.setrlimit(resource.RLIMIT_FSIZE, (3000, 3000))
        command(out, "--checkpoint-interval=0.1")

    out = tmp_path / "x.zarr"
    with forked(command_with_little_room, out) as process:
        process.join(PATIENCE)
        assert process.exitcode == 1
    log = out.with_suffix(".log").read_text()
    assert "is full" in log.splitlines()[-1]
    assert "Traceback" not in log
    run(Scan(**LONG), out)
    assert_same_store(out, unbroken)

import logging
import math
import threading
import time
from unittest.mock import Mock

import numpy as np
import pytest

import gpusim
from gpusim import GpusimError, InputError, Scan
from gpusim.execution import Progress
from gpusim.messages import parse_seconds
from gpusim.runner import _advice, _engine, _estimate, _queue, dry_run
from gpusim.runner._engine import CallSizer
from gpusim.runner._workers import LocalWorker
from gpusim.store import Block, completeness
from tests.support import stores
from tests.support.stores import assert_same_store, files_of, run, steps_of

SCAN = Scan(mass=[5, 10, 20], replicas=12, duration=2500, burn_in=100)

pytestmark = pytest.mark.usefixtures("stand_in")


def test_points_share_calls_up_to_the_batch_size(tmp_path, stand_in, small_blocks):
    stand_in.batch = 30
    run(SCAN, tmp_path)
    assert max(sum(replicas for _, replicas, _ in call) for call in stand_in.calls) == 30
    assert max(len({setup for setup, _, _ in call}) for call in stand_in.calls) == 3


def test_batches_checkpoints_and_saving_threads_do_not_change_the_store(
    tmp_path, stand_in, small_blocks, monkeypatch
):
    run(SCAN, tmp_path / "one")
    stand_in.batch = 25
    monkeypatch.setattr(_queue, "SAMPLES_WORTH_THREADS", 0)
    run(SCAN, tmp_path / "other", checkpoint_interval=1e-3)
    assert_same_store(tmp_path / "one", tmp_path / "other")


def test_two_calls_are_in_flight_at_once(tmp_path, stand_in):
    advance, both = stand_in.advance, threading.Barrier(2, timeout=60)

    def advance_together(requests):
        if len(stand_in.calls) == 0:
            both.wait()
        return advance(requests)

    stand_in.advance = advance_together
    assert completeness(run(SCAN, tmp_path)) == 1


@pytest.mark.parametrize(
    "cost",
    [lambda replicas, steps: 1e-6 * replicas * steps, lambda replicas, steps: 1e-5 * steps],
    ids=["like a cpu", "like a half-empty gpu"],
)
def test_calls_settle_at_a_second_and_do_not_overrun_when_the_batch_changes(cost):
    sizer, lengths = CallSizer(), []
    for replicas in [100] * 8 + [1] * 8 + [4000] * 8:
        steps = sizer.steps("family", replicas)
        lengths.append(cost(replicas, steps))
        sizer.learn([("family", replicas, steps)], lengths[-1], overhead=0.01, usual=1.0)
    assert max(lengths) <= 1.001
    assert lengths[7::8] == pytest.approx([1, 1, 1], rel=0.01)


@pytest.mark.parametrize("overhead", [1.2, 30])
def test_calls_grow_with_their_overhead_even_after_a_quick_one(overhead):
    sizer = CallSizer()
    sizer.learn([("family", 1, 8)], 1e-3, overhead=1e-3, usual=1.0)
    for _ in range(20):
        steps = sizer.steps("family", 100)
        sizer.learn([("family", 100, steps)], 1e-4 * steps, overhead, usual=1.0)
    assert 4 < 1e-4 * steps <= 5


def test_a_gpu_keeps_its_states_until_a_checkpoint_and_still_shows_progress(
    tmp_path, stand_in, clock, monkeypatch
):
    monkeypatch.setattr(_engine, "CALL_SECONDS", 1e-3)
    monkeypatch.setattr(LocalWorker, "job_seconds", 0.02)
    monkeypatch.setattr(stand_in, "hold", hold := Mock(wraps=stand_in.hold))
    monkeypatch.setattr(Progress, "advance", advance := Mock())
    stand_in.has_own_memory, stand_in.batch, stand_in.seconds_per_step = True, 100, 1e-5
    run(SCAN, tmp_path)
    assert [sum(map(len, call.args[0])) for call in hold.call_args_list] == [18, 18]
    assert advance.call_count > 20
    simulated = sum(call.args[1] for call in advance.call_args_list)
    assert simulated == pytest.approx(36 * (SCAN.duration + 100))


@pytest.mark.parametrize(("interval", "mentions"), [(5, 1), (2500, 0)])
def test_a_longer_sample_interval_is_advised_once_if_saving_is_slow(
    interval, mentions, tmp_path, caplog, monkeypatch
):
    caplog.set_level(logging.INFO)
    monkeypatch.setattr(_advice, "LONG_SAVING", 0)
    monkeypatch.setattr(_advice, "LARGE_SAVING_SHARE", 0)
    run(SCAN.replace(sample_interval=interval, duration=2500, burn_in=0), tmp_path)
    assert caplog.text.count("longer sample_interval") == mentions


@pytest.mark.parametrize(
    "keys", [{"burn_in": 1e6}, {"burn_in": 0, "duration": 1e6, "sample_interval": 1e6}], ids=str
)
def test_a_time_limit_stops_and_saves_between_samples(keys, tmp_path, stand_in, clock, caplog):
    scan = Scan(replicas=3, **{"duration": 500, **keys})
    stand_in.seconds_per_step = 1e-5
    data = run(scan, tmp_path / "split", time_limit=0.2, checkpoint_interval=0.4)
    assert 0 < stand_in.steps_taken < steps_of(scan)
    assert "again to carry on" in caplog.text
    assert completeness(data) == 0
    assert data.velocity.isel(time=-1).isnull().all()
    stand_in.seconds_per_step = 0
    run(scan, tmp_path / "split")
    assert stand_in.steps_taken == steps_of(scan)
    run(scan, tmp_path / "whole")
    assert_same_store(tmp_path / "split", tmp_path / "whole")


def test_totals_match_the_measured_time_at_every_checkpoint(tmp_path, stand_in, clock, monkeypatch):
    commit, times = Block.commit, set()

    def commit_and_check(block):
        commit(block)
        data = gpusim.open(tmp_path).load()
        np.testing.assert_array_equal(data.drive_work, data.measured_time)
        measured = data.measured_time.fillna(0)
        reached = data.position.sel(time=measured).where(data.measured_time.notnull())
        np.testing.assert_array_equal(reached, data.displacement)
        assert completeness(data) == pytest.approx(float(measured.mean()) / 2000)
        times.update(measured.values)

    monkeypatch.setattr(Block, "commit", commit_and_check)
    stand_in.seconds_per_step = 2e-5
    run(Scan(replicas=9, duration=2000, burn_in=100), tmp_path, checkpoint_interval=0.04)
    assert len(times) > 2


def test_a_failing_backend_leaves_its_finished_work_saved(tmp_path, stand_in):
    advance = stand_in.advance

    def fail_on_the_last_point(requests):
        if any(ensemble.setup.point.mass == 20 for ensemble, _ in requests):
            raise GpusimError("the device fell off")
        return advance(requests)

    stand_in.advance = fail_on_the_last_point
    with pytest.raises(GpusimError, match="fell off"):
        run(SCAN, tmp_path)
    assert 0 < completeness(gpusim.open(tmp_path)) < 1


def test_halted_replicas_are_warned_of_and_do_not_hold_up_the_scan(tmp_path, stand_in, caplog):
    run(SCAN, tmp_path / "calm")
    assert "halted" not in caplog.text
    stand_in.halted_replica = 4
    assert completeness(run(SCAN, tmp_path / "wild")) == 1
    assert "3 replica(s) were halted" in caplog.text


@pytest.mark.parametrize(
    ("keys", "mentions"),
    [({}, 1), ({"radius": 0}, 0), ({"box": 30}, 0), ({"model": "ideal"}, 0), ({"replicas": 1}, 0)],
    ids=str,
)
def test_points_are_suggested_once_for_a_long_dilute_scan(
    keys, mentions, tmp_path, caplog, monkeypatch
):
    caplog.set_level(logging.INFO)
    monkeypatch.setattr(_advice, "LONG_SCAN", 2e7)
    run(SCAN.replace(**keys), tmp_path)
    assert caplog.text.count("radius = 0") == mentions


def test_progress_is_plain_lines_in_a_log(tmp_path, stand_in, clock, capsys):
    stand_in.seconds_per_step = 1e-4
    run(SCAN, tmp_path, progress=True)
    out, err = capsys.readouterr()
    assert out == ""
    assert "\x1b" not in err
    assert " left\n" in err
    assert err.splitlines()[-1].startswith("100.0% in ")


def test_progress_is_a_bar_on_a_terminal(tmp_path, capsys, monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    run(SCAN, tmp_path / "shown", progress=True)
    assert "━" in capsys.readouterr().err
    run(SCAN, tmp_path / "hidden", progress=False)
    assert capsys.readouterr().err == ""


def test_a_dry_run_counts_what_is_left_and_writes_nothing(tmp_path, stand_in, monkeypatch):
    # A clock that runs only in the backend, where the first call also pays for compiling.
    monkeypatch.setattr(
        time, "perf_counter", lambda: 1e-5 * stand_in.steps_taken + 99 * bool(stand_in.calls)
    )
    monkeypatch.setattr(_estimate, "SAVING_RATE", math.inf)
    larger = SCAN.replace(replicas=48)
    fresh = dry_run(larger, tmp_path / "x.zarr")
    assert not any(tmp_path.iterdir())
    assert fresh.steps == fresh.steps_left == steps_of(larger)
    assert fresh.seconds == pytest.approx(1e-5 * steps_of(larger))
    assert "mass 5, 10, 20" in " ".join(str(fresh).split())
    run(SCAN, tmp_path)
    before = files_of(tmp_path)
    assert dry_run(larger, tmp_path).seconds == pytest.approx(0.75 * fresh.seconds)
    assert dry_run(SCAN, tmp_path).seconds == 0
    with pytest.raises(InputError, match="seed"):
        dry_run(SCAN.replace(seed=1), tmp_path)
    assert files_of(tmp_path) == before


def test_a_dry_run_does_not_take_a_call_s_overhead_for_the_cost_of_its_steps(stand_in, monkeypatch):
    calls, advance = [], stores._Walks.advance
    monkeypatch.setattr(stores._Walks, "advance", lambda *args: calls.append(1) or advance(*args))
    monkeypatch.setattr(time, "perf_counter", lambda: 1e-5 * stand_in.steps_taken + len(calls))
    assert dry_run(SCAN).seconds == pytest.approx(1e-5 * steps_of(SCAN), rel=1e-3)


def test_a_dry_run_counts_saving_when_nothing_else_takes_time(monkeypatch):
    monkeypatch.setattr(time, "perf_counter", lambda: 0.0)
    estimate = dry_run(SCAN)
    assert estimate.seconds == pytest.approx(estimate.store_bytes / _estimate.SAVING_RATE)


@pytest.mark.parametrize(
    ("text", "seconds"),
    [(90, 90), ("0.5", 0.5), ("90m", 5400), ("12H", 43200), ("1h 30min", 5400), ("01:02:03", 3723),
     ("2-00:00:01", 172801), ("2 days", 172800)],
)  # fmt: skip
def test_times_are_read_as_people_write_them(text, seconds):
    assert parse_seconds(text, "limit") == seconds


@pytest.mark.parametrize(
    "options",
    [{"time_limit": bad} for bad in (0, -5, "soon", "nan", "10:30", "1e999")]
    + [{"checkpoint_interval": 0}, {"threads": 0}, {"backend": "gpu"}, {"devices": "0,0"}]
    + [{"devices": "first"}, {"devices": "0", "client": object()}],
    ids=lambda options: str(next(iter(options.items()))),
)
def test_a_bad_option_is_refused_before_the_store_is_made(options, tmp_path):
    with pytest.raises(InputError):
        run(SCAN, tmp_path / "x.zarr", **options)
    assert not any(tmp_path.iterdir())

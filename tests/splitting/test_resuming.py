"""A seed fixes the result, whatever happened to the work on the way."""

import itertools
import math
import shutil
import signal
from pathlib import Path

import pytest
import xarray as xr

import gpusim
from gpusim.backends.cpu import CpuBackend
from gpusim.cli import main
from gpusim.splitting import _measurement, _scheduler
from gpusim.splitting._ensemble import COPIES, WeightedEnsemble
from gpusim.splitting._stepper import CopyStepper
from tests.splitting.cases import COUNTED, SPLIT, codes, estimate, find
from tests.support.statistics import BOUND
from tests.support.stores import clock

__all__ = ["clock"]

FIXTURES = Path(__file__).parents[1] / "fixtures"
ROUGH = SPLIT.replace(target_error=0.25)
AMONG_POINTS = ROUGH.replace(model="disks", radius=0, disks=32, box=120, gamma_hat=-0.14)
# With their errors, as the first release found them when it was not interrupted.
RELEASED_RUN_TIMES = {"forward_run_time": (4953, 576), "backward_run_time": (2.657e5, 2.73e4)}


def interrupt_after(calls, monkeypatch):
    """As a second Ctrl-C would, in the middle of a round."""

    def interrupt(call):
        if call == calls:
            raise KeyboardInterrupt

    return before_each(CopyStepper, "after_request", interrupt, monkeypatch)


@pytest.mark.more
def test_interruptions_threads_and_earlier_targets_change_no_bit(tmp_path, monkeypatch):
    scan = SPLIT.replace(target_error=0.15)
    with monkeypatch.context() as patch:
        calls = interrupt_after(-1, patch)
        expected = find(scan)
    in_all = next(calls)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        interrupt_after(in_all // 3, patch)
        find(scan, out=tmp_path)
    calls = interrupt_after(-1, monkeypatch)
    rough = find(ROUGH, out=tmp_path, threads=2)
    xr.testing.assert_identical(find(scan, out=tmp_path), expected)
    assert next(calls) == in_all - in_all // 3
    assert rough["simulated_time"] < expected["simulated_time"]
    xr.testing.assert_identical(find(ROUGH, out=tmp_path), rough)


@pytest.mark.more
def test_grid_points_that_share_rounds_have_the_results_that_each_has_alone(tmp_path, monkeypatch):
    """Two have room at a time, so the third joins when one ends. The third is counted."""
    scan, sharing = ROUGH.replace(mass=[20, 22, 10]), []
    expected, take_round = find(scan), _scheduler.take_round

    def noted(checked, requests, check_in):
        sharing.append(len(requests))
        return take_round(checked, requests, check_in)

    monkeypatch.setattr(_scheduler, "take_round", noted)
    monkeypatch.setattr(CpuBackend, "batch_replicas", lambda *_: 3 * COPIES - 1)
    xr.testing.assert_identical(find(scan), expected)
    assert set(sharing) == {1, 2}
    last_shared = max(index for index, points in enumerate(sharing) if points == 2)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        # One point has then ended that round, and the other has not.
        interrupt_after(sum(sharing[:last_shared]) + 1, patch)
        find(scan, out=tmp_path)
    assert sharing[-1] == 2
    assert len(list(tmp_path.iterdir())) == 3
    xr.testing.assert_identical(find(scan, out=tmp_path), expected)


@pytest.mark.more
def test_copies_among_sleeping_points_carry_on_from_the_first_release(tmp_path, monkeypatch):
    """That release saved them, as AMONG_POINTS at threshold 1.5, before its first round."""
    folder = shutil.copytree(FIXTURES / "format-3/reversals", tmp_path / "reversals")
    monkeypatch.delattr(_measurement, "survey")  # so that it cannot start anew
    found = find(AMONG_POINTS, 1.5, folder)
    assert (found["method"].item(), codes(found)) == ("splitting", [])
    for name, (theirs, their_error) in RELEASED_RUN_TIMES.items():
        value, error = estimate(found, name)
        assert abs(value - theirs) < BOUND * math.hypot(error, their_error)


def before_each(owner, method, action, monkeypatch):
    """`action` gets the number of the call. Returns the counter."""
    original, count = getattr(owner, method), itertools.count()

    def preceded(*arguments):
        action(next(count))
        return original(*arguments)

    monkeypatch.setattr(owner, method, preceded)
    return count


def send(number):
    assert signal.getsignal(number) != signal.SIG_DFL, "it would end this process"
    signal.raise_signal(number)


@pytest.mark.parametrize(
    "number", [signal.SIGTERM, pytest.param(signal.SIGINT, marks=pytest.mark.slow)]
)
def test_a_signal_saves_every_round_and_ends_with_status_1(number, tmp_path, monkeypatch, capsys):
    scan = COUNTED.replace(target_error=0.25)
    with monkeypatch.context() as patch:
        rounds = before_each(WeightedEnsemble, "after_round", bool, patch)
        expected = find(scan)
    keys = [f"--set={key}={value}" for key, value in scan.to_dict().items() if value is not None]
    again = before_each(
        WeightedEnsemble, "after_round", lambda n: n == 2 and send(number), monkeypatch
    )
    with pytest.raises(SystemExit, match="1"):
        main(["reversals", *keys, "--threshold=1", "--backend=cpu", f"--out={tmp_path}"])
    assert f"saved in {tmp_path}. Run the same command again" in capsys.readouterr().err
    xr.testing.assert_identical(find(scan, out=tmp_path), expected)
    assert next(again) == next(rounds)


def test_a_signal_does_not_wait_for_a_long_survey(clock, monkeypatch):
    def take_a_second(call):
        clock.sleep(1)
        if call == 0:
            send(signal.SIGTERM)

    calls = before_each(CopyStepper, "advance", take_a_second, monkeypatch)
    with pytest.raises(gpusim.GpusimError, match=r"SIGTERM\. Nothing was saved"):
        find(COUNTED)
    assert next(calls) < 10


def test_a_time_limit_lets_a_survey_finish_so_that_short_jobs_get_on(clock, tmp_path, monkeypatch):
    before_each(CopyStepper, "advance", lambda _: clock.sleep(1), monkeypatch)
    found = find(COUNTED, out=tmp_path, time_limit=10)
    assert (found["method"].item(), codes(found)) == ("counting", ["unfinished"])
    assert any(tmp_path.iterdir())


def test_another_seed_or_threshold_does_not_take_up_saved_work(tmp_path):
    scan = COUNTED.replace(target_error=0.25)
    runs = [
        find(scan, 1, tmp_path),
        find(scan, 1.2, tmp_path),
        find(scan.replace(seed=1), 1, tmp_path),
    ]
    assert len({run["forward_run_time"].item() for run in runs}) == 3


def test_the_length_of_a_plain_run_plays_no_part():
    scan = COUNTED.replace(target_error=0.25)
    assert find(scan.replace(burn_in=1e6, duration=1e7, replicas=3)).equals(find(scan))


def test_a_time_limit_leaves_points_unfinished():
    found = find(COUNTED, time_limit=1e-9)
    assert codes(found) == ["unfinished"]
    assert found["mean_velocity"].isnull()


@pytest.mark.more
def test_saved_work_is_refused_by_another_backend_and_redone_if_damaged(tmp_path, caplog):
    expected = find(COUNTED, out=tmp_path)
    with pytest.raises(gpusim.InputError, match="backend that began it"):
        find(COUNTED.replace(target_error=0.01), out=tmp_path, backend="numpy")
    (path,) = tmp_path.iterdir()
    path.write_bytes(path.read_bytes()[:-100])
    xr.testing.assert_identical(find(COUNTED, out=tmp_path), expected)
    assert "is damaged" in caplog.text

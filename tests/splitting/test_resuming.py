"""A seed fixes the result, whatever happened to the work on the way."""

import itertools

import pytest
import xarray as xr

import gpusim
from gpusim.splitting._stepper import Stepper
from tests.splitting.cases import COUNTED, SPLIT, codes, find

ROUGH = SPLIT.replace(target_error=0.25)


def interrupt_after(calls, monkeypatch):
    """As Ctrl-C would, in the middle of a round."""
    advance, count = Stepper.advance, itertools.count()

    def interrupted(*arguments):
        if next(count) == calls:
            raise KeyboardInterrupt
        return advance(*arguments)

    monkeypatch.setattr(Stepper, "advance", interrupted)
    return count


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

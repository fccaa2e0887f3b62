import errno
import itertools
import os
import shutil

import pytest

import gpusim
from gpusim import GpusimError, InputError, Scan
from gpusim.store._extend import is_swapping
from tests.support.stores import assert_same_store, open_plainly, run, steps_of

SCAN = Scan(mass=[5, 20], replicas=13, duration=2500, burn_in=100)
CHECKPOINT = "_gpusim/files/checkpoints/1.0"

pytestmark = pytest.mark.usefixtures("stand_in", "small_blocks")


def flip(path, share=0.5):
    content = bytearray(path.read_bytes())
    content[int(share * (len(content) - 1))] ^= 0x80
    path.write_bytes(content)


HARMS = {
    "flipped": flip,
    "flipped early": lambda path: flip(path, 0.02),
    "cut short": lambda path: path.write_bytes(path.read_bytes()[:-9]),
    "emptied": lambda path: path.write_bytes(b""),
    "deleted": lambda path: path.unlink(),
}


@pytest.fixture
def pair(tmp_path, stand_in, small_blocks):
    run(SCAN, tmp_path / "sound")
    shutil.copytree(tmp_path / "sound", tmp_path / "harmed")
    stand_in.calls.clear()
    return tmp_path / "harmed", tmp_path / "sound"


@pytest.mark.parametrize("harm", HARMS)
@pytest.mark.parametrize("key", ["position/c/1/0/1", CHECKPOINT])
def test_a_bad_file_is_named_and_only_its_block_computed_again(key, harm, pair, stand_in, caplog):
    HARMS[harm](pair[0] / key)
    run(SCAN, pair[0])
    assert f"{key} is {'missing' if harm == 'deleted' else 'damaged'}" in caplog.text
    assert stand_in.steps_taken == steps_of(SCAN.replace(mass=20, replicas=10))
    assert_same_store(*pair)


@pytest.mark.parametrize("harm", ["flipped", "deleted"])
def test_totals_and_descriptions_are_restored_without_computing(harm, pair, stand_in, caplog):
    keys = ["virial/c/0/1", "measured_time/c/1/0", "mass/c/0", "burn_in/c/0", "position/zarr.json"]
    for key in keys:
        HARMS[harm](pair[0] / key)
    run(SCAN, pair[0])
    assert all(key in caplog.text for key in keys)
    assert stand_in.steps_taken == 0
    assert_same_store(*pair)


def test_damage_is_not_carried_into_an_extension(pair, tmp_path):
    flip(pair[0] / "velocity/c/0/1/0")
    larger = SCAN.replace(mass=[20, 10, 5], duration=4000)
    run(larger, pair[0])
    run(larger, tmp_path / "whole")
    assert_same_store(pair[0], tmp_path / "whole")


@pytest.mark.parametrize("harm", HARMS)
@pytest.mark.parametrize("key", ["position/c/1/0/1", "displacement/c/1/0"])
@pytest.mark.more
def test_reading_a_bad_chunk_names_it_and_says_to_run_again(key, harm, pair):
    HARMS[harm](pair[0] / key)
    data = gpusim.open(pair[0])
    assert data.sel(mass=5).load().position.notnull().all()
    with pytest.raises(GpusimError, match=f"{key} is .* Run the same scan"):
        data.load()


def test_plain_zarr_checks_the_checksums_too(pair):
    flip(pair[0] / "position/c/0/0/0")
    with pytest.raises(ValueError, match="checksum"):
        open_plainly(pair[0])


def test_a_store_that_lost_its_scan_is_not_overwritten(pair):
    (pair[0] / "zarr.json").write_text("{")
    run(SCAN, pair[0])  # from the second copy
    assert_same_store(*pair)
    for key in ("zarr.json", "_gpusim/zarr.json"):
        (pair[0] / key).write_text("{")
    with pytest.raises(InputError, match=r"zarr\.json.*damaged"):
        run(SCAN, pair[0])


def test_a_disk_that_fills_at_any_moment_loses_nothing(pair, tmp_path, monkeypatch):
    larger = SCAN.replace(mass=[20, 10, 5], replicas=14, duration=3000)
    run(larger, tmp_path / "whole")
    held, sync = open_plainly(pair[1]), os.fsync

    def sync_until_full(descriptor):
        if next(writes) >= room:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        sync(descriptor)

    monkeypatch.setattr(os, "fsync", sync_until_full)
    for room in itertools.count(0, 29):  # noqa: B007
        writes = itertools.count()
        try:
            run(larger, pair[0])
            break
        except GpusimError as error:
            assert "is full" in str(error)
            assert not isinstance(error, InputError)
        if is_swapping(pair[0]):  # finishing that takes a write, so the user must first free space
            writes = itertools.count(-1000)
        kept = gpusim.open(pair[0]).position.sel(held.position.coords)
        assert (kept == held.position).all()
    assert room > 100
    assert_same_store(pair[0], tmp_path / "whole")


def test_every_file_is_synced_before_the_checkpoint_that_records_it(tmp_path, monkeypatch):
    synced, unsynced_folders, checkpoints = set(), set(), []
    sync, replace = os.fsync, os.replace

    def note_sync(descriptor):
        sync(descriptor)
        synced.add(os.fstat(descriptor).st_ino)
        unsynced_folders.discard(os.fstat(descriptor).st_ino)

    def check_replace(source, target):
        assert source.stat().st_ino in synced
        if target.parent.name == "checkpoints":
            assert not unsynced_folders
            checkpoints.append(target)
        replace(source, target)
        unsynced_folders.add(target.parent.stat().st_ino)

    monkeypatch.setattr(os, "fsync", note_sync)
    monkeypatch.setattr(os, "replace", check_replace)
    run(SCAN, tmp_path / "x.zarr")
    assert len(checkpoints) == 4

import pytest

from gpusim import Scan, run
from gpusim.cli import main
from gpusim.runner import dry_run

SETTINGS = ["--set=disks=12", "--set=box=20", "--set=replicas=8", "--set=duration=1000"]


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def invoke(*arguments):
        with pytest.raises(SystemExit) as stop:
            main(["run", *SETTINGS, "--backend=cpu", *arguments])
        return stop.value.code, *capsys.readouterr()

    return invoke


def test_run_ends_with_the_summary_and_keeps_progress_apart(command, tmp_path):
    (tmp_path / "scan.toml").write_text("[body]\nmass = [5, 17]\n")
    status, out, err = command("scan.toml", "--out=x.zarr")
    assert status == 0
    assert "17" in out
    assert "velocity" in out
    assert "100.0%" in err
    assert "100.0%" not in out


def test_a_time_limit_exits_0_and_says_how_to_carry_on(command):
    status, _, err = command("--out=x.zarr", "--set=burn_in=1e9", "--time-limit=0.1")
    assert status == 0
    assert "Run the same command again" in err


def test_a_dry_run_needs_no_store_and_writes_nothing(command, tmp_path):
    status, out, _ = command("--dry-run", "--set=mass=5,10")
    assert status == 0
    assert all(word in out for word in ("grid points", "steps", "store size", "estimated time"))
    assert not any(tmp_path.iterdir())


def test_a_dry_run_tells_the_size_of_the_store(command, tmp_path):

    scan = Scan(disks=32, box=40, replicas=2000, duration=40, sample_interval=1, burn_in=1)
    run(scan, "x.zarr", backend="cpu")
    size = sum(file.stat().st_size for file in tmp_path.rglob("*") if file.is_file())
    assert 0.6 < size / dry_run(scan, backend="cpu").store_bytes < 1.05


def test_a_run_needs_a_store(command):
    status, _, err = command()
    assert status == 2
    assert "--out" in err

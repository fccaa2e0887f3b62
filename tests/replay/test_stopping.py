"""A replay heeds the same signals as a run, and shows the same progress."""

import signal

import pytest

from gpusim.cli import main
from gpusim.replay._frames import ReplicaStepper
from tests.support.stores import succeed


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
@pytest.mark.parametrize(("command", "name"), [("trajectory", "x.gsd"), ("movie", "x.gif")])
def test_a_signal_ends_a_replay_with_status_1_and_leaves_no_file(
    command, name, number, disks, tmp_path, monkeypatch, capsys
):
    advance, calls, before = ReplicaStepper.advance, [], signal.getsignal(number)

    def advance_and_signal(*arguments):
        assert signal.getsignal(number) != before
        signal.raise_signal(number)
        calls.append(arguments)
        return advance(*arguments)

    monkeypatch.setattr(ReplicaStepper, "advance", advance_and_signal)
    with pytest.raises(SystemExit, match="1"):
        main([command, disks.encoding["source"], "--set=mass=5", f"--out={tmp_path / name}"])
    assert "nothing was written" in capsys.readouterr().err
    assert len(calls) == 1
    assert not any(tmp_path.iterdir())
    assert signal.getsignal(number) == before


def test_the_command_shows_its_progress(disks, tmp_path, capsys):
    succeed("trajectory", disks.encoding["source"], "--set=mass=5", "--out", tmp_path / "x.gsd")
    assert "100.0% in" in capsys.readouterr().err

"""What all commands share: exit statuses, messages, logging and a quick start."""

import logging
import os
import subprocess
import sys
from pathlib import Path

import pytest

import gpusim
from gpusim import cli


@pytest.fixture
def invoke(monkeypatch, capsys):
    """Run `gpusim run` with a stand-in for the command. Gives the status, stdout and stderr."""

    def invoke(command, *arguments):
        monkeypatch.setitem(cli.COMMANDS, "run", command)
        with pytest.raises(SystemExit) as stop:
            cli.main(["run", *arguments])
        return stop.value.code, *capsys.readouterr()

    return invoke


def python(*arguments, stdout=subprocess.PIPE):
    command = [sys.executable, *arguments]
    return subprocess.run(command, stdout=stdout, stderr=subprocess.PIPE, text=True, check=False)


@pytest.mark.parametrize(
    ("error", "status"),
    [(gpusim.InputError("why"), 2), (gpusim.GpusimError("why"), 1), (OSError("why"), 1)],
)
def test_an_expected_failure_gives_its_status_and_one_message(invoke, error, status):
    def fail():
        raise error

    assert invoke(fail) == (status, "", "why\n")


def test_a_bug_keeps_its_traceback(invoke):
    with pytest.raises(ZeroDivisionError):
        invoke(lambda: 1 / 0)


def test_an_interrupt_is_quiet(invoke):
    def interrupt():
        raise KeyboardInterrupt

    status, _, errors = invoke(interrupt)
    assert (status, errors.strip()) == (130, "")


def test_an_unknown_option_is_bad_input(invoke):
    status, output, errors = invoke(lambda: None, "--colour")
    assert (status, output) == (2, "")
    assert "--colour" in errors


def test_log_lines_go_plainly_and_once_to_standard_error(invoke):
    def report():
        logging.getLogger("gpusim.part").info("working")
        print("result")

    assert invoke(report) == invoke(report) == (0, "result\n", "working\n")


def test_the_version_is_printed():
    assert python("-m", "gpusim", "--version").stdout == f"gpusim {gpusim.__version__}\n"


def test_help_imports_no_heavy_library():
    result = python("-X", "importtime", "-m", "gpusim", "--help")
    imported = {line.rpartition("|")[2].strip() for line in result.stderr.splitlines()}
    assert result.returncode == 0
    assert "typer" in imported
    assert not imported & {"numba", "xarray", "matplotlib", "scipy", "zarr"}


def test_a_closed_pipe_is_quiet():
    reading, writing = os.pipe()
    os.close(reading)
    result = python("-m", "gpusim", "--version", stdout=writing)
    os.close(writing)
    assert (result.returncode, result.stderr) == (1, "")


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
def test_output_to_a_full_disk_fails_with_one_message():
    with Path("/dev/full").open("w") as full:
        result = python("-m", "gpusim", "--version", stdout=full)
    assert result.returncode == 1
    assert len(result.stderr.splitlines()) == 1
    assert "No space left" in result.stderr

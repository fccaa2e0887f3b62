"""What happens on a machine with no GPU."""

import logging
from dataclasses import replace

import pytest

from gpusim.backends import BackendUnavailable, construct, create_backend, gpu_probe
from gpusim.cli import main
from gpusim.errors import InputError
from tests.support.cuda_emulator import has_real_gpu

pytestmark = pytest.mark.skipif(has_real_gpu(), reason="there is a GPU")


def test_auto_takes_the_cpu_and_says_why(caplog):
    with caplog.at_level(logging.INFO, "gpusim"):
        assert create_backend("auto").name == "cpu"
    assert "Not cuda, because" in caplog.text


def test_asking_for_cuda_is_an_error_that_names_the_remedy():
    with pytest.raises(InputError, match=r'cuda backend cannot run.*"cpu"'):
        create_backend("cuda")


def test_doctor_says_why_there_is_no_cuda_and_succeeds(capsys):
    with pytest.raises(SystemExit) as exit:
        main(["doctor"])
    lines = capsys.readouterr().out.splitlines()
    assert not exit.value.code
    assert [line.split(": ")[:2] for line in lines] == [
        ["cuda", "not available"],
        ["cpu", "ok"],
        ["numpy", "ok"],
    ]


def test_a_toolkit_newer_than_the_driver_is_named(launches, monkeypatch):
    device = replace(gpu_probe.describe_device(), driver_version=(13, 0), runtime_version=(13, 5))

    def refuse():
        raise RuntimeError("unsupported PTX version")

    monkeypatch.setattr(gpu_probe, "describe_device", lambda: device)
    monkeypatch.setattr(gpu_probe, "_run_a_kernel", refuse)
    with pytest.raises(BackendUnavailable, match=r"\(13.5\) are newer than the driver \(13.0\)"):
        construct("cuda")

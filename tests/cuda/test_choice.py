"""What happens on a machine with no GPU."""

import logging
import subprocess
import sys
import threading
from dataclasses import replace
from importlib import metadata
from pathlib import Path

import pytest

from gpusim.backends import BackendBroken, child_process, construct, create_backend, diagnosis
from gpusim.backends.cuda import probe
from gpusim.cli import main
from gpusim.errors import InputError
from tests.support.cuda_emulator import has_real_gpu
from tests.support.cuda_faults import call_in_this_process

pytestmark = pytest.mark.skipif(has_real_gpu(), reason="there is a GPU")

KILLED = "sh", "-c", "kill -9 $$"


def test_auto_takes_the_cpu_and_says_why(caplog):
    with caplog.at_level(logging.INFO, "gpusim"):
        assert create_backend("auto").name == "cpu"
    assert "Not cuda, because" in caplog.text


def test_asking_for_cuda_is_an_error_that_names_the_remedy():
    with pytest.raises(InputError, match=r'cuda backend cannot run.*"cpu"'):
        create_backend("cuda")


def doctor(capsys):
    with pytest.raises(SystemExit) as exit:
        main(["doctor"])
    lines = (line.split(": ", 2) for line in capsys.readouterr().out.splitlines())
    return exit.value.code or 0, {subject: rest for subject, *rest in lines}


@pytest.fixture
def sound_host(monkeypatch):
    monkeypatch.setattr(diagnosis, "HOST_TRIALS", {"cpu": {}, "numpy": {}})
    call_in_this_process(monkeypatch, diagnosis)


def raising(error):
    def fail(*_):
        raise error

    return fail


@pytest.mark.more
def test_doctor_runs_every_scheme_and_advises_no_gpu_package_without_a_gpu(capsys):
    status, found = doctor(capsys)
    assert status == 0
    assert found["cuda"] == ["not available", "no NVIDIA GPU is visible here."]
    assert (found["cpu"][0], found["numpy"][0]) == ("ok", "ok")
    assert found["cpu"][1].endswith("ran hard disks, sleeping particles, ideal reservoir")


def test_doctor_reports_a_kernel_that_kills_its_process(monkeypatch, capsys):
    monkeypatch.setattr(child_process, "COMMAND", KILLED)
    monkeypatch.setitem(diagnosis.HOST_TRIALS, "cpu", {"sleeping particles": "sleeping particles"})
    status, found = doctor(capsys)
    assert (status, found["cpu"][0]) == (1, "FAILED")
    assert ": sleeping particles crashed with SIGKILL" in found["cpu"][1]


@pytest.mark.parametrize(
    ("step", "error", "verdict", "words"),
    [
        ("describe_device", ModuleNotFoundError(), "not available", "fresh environment"),
        ("describe_device", RuntimeError("ECC error"), "FAILED", "ECC error"),
        ("_run_a_kernel", RuntimeError("a wrong answer"), "FAILED", "a wrong answer"),
    ],
)
def test_doctor_tells_a_broken_gpu_from_a_missing_package(
    launches, sound_host, monkeypatch, capsys, step, error, verdict, words
):
    monkeypatch.setattr(probe, "count_gpus", lambda: 1)
    monkeypatch.setattr(probe, step, raising(error))
    status, found = doctor(capsys)
    assert (status, found["cuda"][0]) == (verdict == "FAILED", verdict)
    assert words in found["cuda"][1]


def test_doctor_reports_a_gpu_that_raises_in_a_trial(launches, sound_host, monkeypatch, capsys):
    monkeypatch.setattr("gpusim.backends.cuda.backend.CudaBackend.hold", raising(OSError("launch")))
    monkeypatch.setattr(diagnosis, "TRIALS", {"ideal": diagnosis.TRIALS["ideal reservoir"]})
    status, found = doctor(capsys)
    assert (status, found["cuda, ideal"]) == (1, ["FAILED", "OSError: launch"])


@pytest.mark.more
def test_a_kernel_that_kills_its_process_spoils_no_other_finding(launches, monkeypatch):
    def call(function, subject, trial):
        if subject == "faulty":
            return child_process.call_in_child(function, subject, trial)
        return function(subject, trial)

    monkeypatch.setattr(child_process, "COMMAND", KILLED)
    monkeypatch.setattr(diagnosis, "call_in_child", call)
    trials = dict.fromkeys(["faulty", "sound"], diagnosis.TRIALS["ideal reservoir"])
    found = {finding.subject: finding for finding in diagnosis.check_kernels(trials)}
    assert (found["faulty"].passed, found["sound"].passed) == (False, True)
    assert "crashed with SIGKILL" in found["faulty"].detail


def test_kernels_take_turns_on_a_gpu_that_admits_one_process(launches, monkeypatch):
    in_use, refused = threading.Lock(), threading.Event()

    def call_alone(function, *arguments):
        if not in_use.acquire(blocking=False):
            refused.set()
            raise BackendBroken("the device is busy")
        try:
            assert refused.wait(60)
            return function(*arguments)
        finally:
            in_use.release()

    monkeypatch.setattr(diagnosis, "call_in_child", call_alone)
    monkeypatch.setattr(diagnosis, "default_threads", lambda: 2)
    trials = dict.fromkeys("ab", diagnosis.TRIALS["ideal reservoir"])
    assert [finding.passed for finding in diagnosis.check_kernels(trials)] == [True, True]


def test_doctor_notices_both_cudas_side_by_side(launches, sound_host, monkeypatch, capsys):
    version = metadata.version
    both = {"nvidia-nvvm": "13.0.88", "nvidia-cuda-nvcc-cu12": "12.9.86"}
    monkeypatch.setattr(metadata, "version", lambda name: both.get(name) or version(name))
    monkeypatch.setattr(diagnosis, "TRIALS", {})
    status, found = doctor(capsys)
    assert (status, found["cuda compiler"][0]) == (1, "FAILED")
    assert "both CUDA 12 and 13" in found["cuda compiler"][1]


@pytest.mark.parametrize(
    ("nvvm", "linker", "driver", "capability", "cause"),
    [
        ((13, 5), (13, 5), (12, 8), (8, 9), "driver 12.8. The compiler is newer than the driver"),
        ((12, 9), (12, 8), (12, 8), (8, 9), "nvJitLink 12.8, driver 12.8. nvJitLink is older"),
        ((13, 0), (13, 0), (13, 0), (7, 0), "CUDA 13 does not compile for a GPU of this age"),
        ((13, 5), (13, 5), (13, 0), (8, 9), "with NVVM 13.5, nvJitLink 13.5, driver 13.0.$"),
    ],
)
def test_a_failed_kernel_is_blamed_on_its_cause(
    launches, monkeypatch, nvvm, linker, driver, capability, cause
):
    device = probe.describe_device()
    device = replace(device, driver_version=driver, compute_capability=capability)
    versions = {"NVVM": nvvm, "nvJitLink": linker}
    monkeypatch.setattr(probe, "compiler_versions", lambda: versions)
    monkeypatch.setattr(probe, "describe_device", lambda: device)
    monkeypatch.setattr(probe, "_run_a_kernel", raising(RuntimeError("no code")))
    with pytest.raises(BackendBroken, match=cause):
        construct("cuda")


@pytest.mark.more
def test_the_compiler_works_with_a_numpy_that_has_no_row_stack():
    """As from NumPy 2.5 on, which Python 3.11 cannot install."""
    pytest.importorskip("numba_cuda")
    script = """
import numba.np.arrayobj, numpy
from tests.support.cuda_emulator import emulated_gpu

with emulated_gpu():
    vars(numpy).pop("row_stack", None)
    from gpusim.kernels.cuda.toolkit import cuda

    cuda.jit(lambda values: None).compile((numba.int32[::1],))
assert not hasattr(numpy, "row_stack")
"""
    subprocess.run([sys.executable, "-c", script], cwd=Path(__file__).parents[2], check=True)

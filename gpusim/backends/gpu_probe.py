"""Finds out whether a GPU works here, and if not, why."""

import warnings
from importlib import import_module

import numpy as np

from gpusim.backends import BackendUnavailable
from gpusim.backends.device import DeviceInfo, Stream, describe_device

INSTALL = (
    'In the gpusim folder, `pip install ".[cu13]"` adds it, '
    'or ".[cu12]" if nvidia-smi shows CUDA 12.'
)


def working_gpu() -> DeviceInfo:
    """The GPU, once it has run a CuPy operation and a kernel. Raises BackendUnavailable."""
    try:
        device = describe_device()
    except Exception as error:
        raise BackendUnavailable(_why_no_device(error)) from error
    try:
        _run_a_kernel()
    except Exception as error:
        raise BackendUnavailable(_why_no_kernel(device, error)) from error
    return device


def _run_a_kernel() -> None:
    probe = import_module("gpusim.kernels.cuda.probe")
    # Small launches are expected, here and at the end of a scan.
    warnings.filterwarnings(
        "ignore", message=r"(?s).*Grid size \d+ will likely result in GPU under"
    )
    stream = Stream()
    values = stream.upload(np.arange(32, dtype=np.int32))
    probe.double[1, 32, stream.handle](values)
    if stream.download(values).tolist() != list(range(0, 64, 2)):
        raise RuntimeError("a test kernel gave a wrong answer")


def _why_no_device(error: Exception) -> str:
    if isinstance(error, ModuleNotFoundError):
        return f"CuPy is not installed. {INSTALL}"
    if getattr(error, "status", None) == 35:
        return (
            "there is no NVIDIA driver, or it is older than the installed CUDA packages "
            f"({_quoted(error)}). Check with nvidia-smi; a CUDA 12 driver needs the cu12 extra."
        )
    return f"no GPU can be used ({_quoted(error)}). Check nvidia-smi and CUDA_VISIBLE_DEVICES."


def _why_no_kernel(device: DeviceInfo, error: Exception) -> str:
    if isinstance(error, ModuleNotFoundError):
        return f"numba-cuda is not installed. {INSTALL}"
    reason = f"a test kernel failed on {device.name} ({_quoted(error)})."
    if device.runtime_version > device.driver_version:
        toolkit, driver = (
            "{}.{}".format(*v) for v in (device.runtime_version, device.driver_version)
        )
        reason += (
            f" The CUDA packages ({toolkit}) are newer than the driver ({driver}): update the"
            " driver, or install packages of its version."
        )
    return reason


def _quoted(error: Exception) -> str:
    return " ".join(str(error).split())[:300] or type(error).__name__

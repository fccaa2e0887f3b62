"""Finds out whether a GPU works here, and if not, why."""

import warnings
from importlib import import_module

import numpy as np

from gpusim.backends import BackendBroken, BackendUnavailable, cuda_packages
from gpusim.backends.cuda_packages import INSTALL, OLDEST_FOR_CUDA_13, described
from gpusim.backends.device import DeviceInfo, Stream, describe_device
from gpusim.backends.hardware import count_gpus

INSUFFICIENT_DRIVER = 35  # CUDA's status


def working_gpu() -> DeviceInfo:
    """The GPU, once it has run a CuPy operation and a kernel. Raises BackendUnavailable."""
    try:
        device = describe_device()
    except Exception as error:
        raise _why_no_device(error) from error
    try:
        _run_a_kernel()
    except Exception as error:
        raise _why_no_kernel(device, error) from error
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


def _why_no_device(error: Exception) -> BackendUnavailable:
    if not count_gpus():
        return BackendUnavailable("no NVIDIA GPU is visible here.")
    if isinstance(error, ModuleNotFoundError):
        return BackendUnavailable(f"CuPy is not installed. {INSTALL}")
    if getattr(error, "status", None) == INSUFFICIENT_DRIVER:
        return BackendBroken(f"the driver is too old for CuPy ({_quoted(error)}). {INSTALL}")
    return BackendBroken(
        f"the GPU cannot be used ({_quoted(error)}). Check nvidia-smi and CUDA_VISIBLE_DEVICES."
    )


def _why_no_kernel(device: DeviceInfo, error: Exception) -> BackendUnavailable:
    if isinstance(error, ModuleNotFoundError):
        return BackendUnavailable(f"numba-cuda is not installed. {INSTALL}")
    versions = cuda_packages.compiler_versions()
    context = described({**versions, "driver": device.driver_version})
    reason = f"a test kernel failed on {device.name} ({_quoted(error)}), with {context}."
    major = max(versions.values(), default=(0, 0))[0]
    if clash := cuda_packages.find_clash(versions):
        reason += f" {clash}"
    elif major >= 13 and device.compute_capability < OLDEST_FOR_CUDA_13:
        reason += f" CUDA 13 does not compile for a GPU of this age. {INSTALL}"
    # Kernels reach the driver as machine code, which any driver of their major version loads.
    elif major > device.driver_version[0]:
        reason += f" The compiler is newer than the driver. {INSTALL}"
    return BackendBroken(reason)


def _quoted(error: Exception) -> str:
    return " ".join(str(error).split())[:300] or type(error).__name__

"""Finds out whether a GPU works here and, if not, why, in words that say what to do.

The usual cause is a clash between the parts of the CUDA compiler. NVVM compiles numba's kernels,
NVRTC compiles CuPy's, and nvJitLink turns NVVM's output into the GPU's machine code.
"""

import warnings
from contextlib import suppress
from importlib import import_module, metadata

import numpy as np

from gpusim.backends import BackendBroken, BackendUnavailable
from gpusim.backends.cuda.device import DeviceInfo, GpuStream, describe_device
from gpusim.backends.hardware import count_gpus

Version = tuple[int, ...]

INSTALL = (
    'Make a fresh environment, and in the gpusim folder run `pip install ".[cu13]"`; or ".[cu12]" '
    "if nvidia-smi shows CUDA 12, or the GPU's compute capability is below 7.5."
)
OLDEST_FOR_CUDA_13 = (7, 5)  # compute capability
INSUFFICIENT_DRIVER = 35  # the status cudaErrorInsufficientDriver
LONGEST_QUOTE = 300  # characters of another library's error
# The packages of each part, for CUDA 13 and for CUDA 12.
_NVVM = ("nvidia-nvvm", "nvidia-cuda-nvcc-cu12")
_CUPY = ("cupy-cuda13x", "cupy-cuda12x")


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


def compiler_versions() -> dict[str, Version]:
    """The versions of those of the compiler's parts that load, from pip or a system toolkit."""
    versions = {}
    # Whatever stops a library from loading, the test kernel's own error will say.
    with suppress(Exception):
        versions["NVVM"] = import_module("gpusim.kernels.cuda.toolkit").nvvm_release()
    with suppress(Exception):
        versions["NVRTC"] = import_module("cuda.bindings.nvrtc").nvrtcVersion()[1:]
    with suppress(Exception):
        versions["nvJitLink"] = import_module("cuda.bindings.nvjitlink").version()
    return versions


def described(versions: dict[str, Version]) -> str:
    """Versions as a text, such as "NVVM 13.0, driver 12.4"."""
    return ", ".join(f"{name} {'.'.join(map(str, parts))}" for name, parts in versions.items())


def find_clash(versions: dict[str, Version]) -> str | None:
    """What is wrong with the installed packages on any GPU, with the remedy."""
    for names in (_NVVM, _CUPY):
        if all(map(_is_installed, names)):
            return (
                f"Packages for both CUDA 12 and 13 are installed ({' and '.join(names)}), and "
                f"CUDA 13's compiler is the one that loads. {INSTALL}"
            )
    if "nvJitLink" in versions and versions["nvJitLink"] < versions.get("NVVM", ())[:2]:
        return f"nvJitLink is older than NVVM, and cannot read its output. {INSTALL}"
    return None


def _is_installed(package: str) -> bool:
    try:
        return bool(metadata.version(package))
    except metadata.PackageNotFoundError:
        return False


def _run_a_kernel() -> None:
    """Compile and launch a kernel that doubles some numbers, and check them."""
    kernels = import_module("gpusim.kernels.cuda.launch")
    # Small launches are expected, here and at the end of a scan.
    warnings.filterwarnings(
        "ignore", message=r"(?s).*Grid size \d+ will likely result in GPU under"
    )
    stream = GpuStream()
    values = stream.upload(np.arange(32, dtype=np.int32))
    kernels.double[1, 32, stream.handle](values)
    if stream.download(values).tolist() != list(range(0, 64, 2)):
        raise RuntimeError("a test kernel gave a wrong answer")


def _why_no_device(error: Exception) -> BackendUnavailable:
    """The error to raise if CuPy could not use a GPU."""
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
    """The error to raise if CuPy works, but the test kernel did not."""
    if isinstance(error, ModuleNotFoundError):
        return BackendUnavailable(f"numba-cuda is not installed. {INSTALL}")
    versions = compiler_versions()
    context = described({**versions, "driver": device.driver_version})
    reason = f"a test kernel failed on {device.name} ({_quoted(error)}), with {context}."
    compiler_major = max(versions.values(), default=(0, 0))[0]
    if clash := find_clash(versions):
        reason += f" {clash}"
    elif compiler_major >= 13 and device.compute_capability < OLDEST_FOR_CUDA_13:
        reason += f" CUDA 13 does not compile for a GPU of this age. {INSTALL}"
    # Kernels reach the driver as machine code, which any driver of their major version loads.
    elif compiler_major > device.driver_version[0]:
        reason += f" The compiler is newer than the driver. {INSTALL}"
    return BackendBroken(reason)


def _quoted(error: Exception) -> str:
    """An error's message on one line, cut to a length that fits in another."""
    return " ".join(str(error).split())[:LONGEST_QUOTE] or type(error).__name__

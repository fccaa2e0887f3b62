"""The CUDA compiler that is installed, and the ways in which its parts can clash."""

from contextlib import suppress
from importlib import import_module, metadata

Version = tuple[int, ...]

INSTALL = (
    'Make a fresh environment, and in the gpusim folder run `pip install ".[cu13]"`; or ".[cu12]" '
    "if nvidia-smi shows CUDA 12, or the GPU's compute capability is below 7.5."
)
OLDEST_FOR_CUDA_13 = (7, 5)
# For CUDA 13 and 12.
_NVVM = ("nvidia-nvvm", "nvidia-cuda-nvcc-cu12")
_CUPY = ("cupy-cuda13x", "cupy-cuda12x")


def compiler_versions() -> dict[str, Version]:
    """Of the parts that load, whether pip or a system toolkit brought them."""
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

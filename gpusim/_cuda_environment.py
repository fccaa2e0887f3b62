"""Environment variables that CUDA's packages read only once.

They are set when gpusim is imported, because zarr imports CuPy whatever the backend.
"""

import os
import sys
from importlib.util import find_spec
from pathlib import Path

SYSTEM_TOOLKIT = Path("/usr/local/cuda")


def find_system_toolkit() -> None:
    """Point CUDA_HOME at a toolkit in the usual place, unless one is named already.

    Libraries from pip or conda still come before it.
    """
    is_named = os.environ.get("CUDA_HOME") or os.environ.get("CUDA_PATH")
    if not is_named and any(SYSTEM_TOOLKIT.glob("nvvm/lib64/libnvvm.so*")):
        os.environ["CUDA_HOME"] = str(SYSTEM_TOOLKIT)


def let_cupy_import() -> None:
    """CuPy makes a cache folder on import. In a read-only home, have it cache in memory."""
    if "cupy" in sys.modules or not find_spec("cupy"):
        return
    try:
        folder = os.environ.get("CUPY_CACHE_DIR") or Path.home() / ".cupy" / "kernel_cache"
        Path(folder).mkdir(parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        # It still insists on a folder that exists, which it then neither reads nor writes.
        os.environ.update(CUPY_CACHE_IN_MEMORY="1", CUPY_CACHE_DIR=str(Path(__file__).parent))

"""CuPy makes a cache folder on import, and zarr imports CuPy whatever the backend."""

import os
import sys
from importlib.util import find_spec
from pathlib import Path


def let_cupy_import() -> None:
    """Where that folder cannot be made, as in a read-only home, have CuPy cache in memory."""
    if "cupy" in sys.modules or not find_spec("cupy"):
        return
    try:
        folder = os.environ.get("CUPY_CACHE_DIR") or Path.home() / ".cupy" / "kernel_cache"
        Path(folder).mkdir(parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        # It still insists on a folder that exists, which it then neither reads nor writes.
        os.environ.update(CUPY_CACHE_IN_MEMORY="1", CUPY_CACHE_DIR=str(Path(__file__).parent))

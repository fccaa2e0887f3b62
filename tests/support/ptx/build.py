"""Builds C into shared libraries, kept on disk under the hash of everything that went in."""

import fcntl
import functools
import hashlib
import os
import platform
import subprocess
import tempfile
from pathlib import Path

_RUNTIME = Path(__file__).parent / "runtime"
_FLAGS = (
    "-fPIC",
    "-march=native",
    "-fvisibility=hidden",
    "-fwrapv",
    "-fno-strict-aliasing",
    "-fno-math-errno",
    "-ffp-contract=off",  # PTX says where to fuse
    f"-I{_RUNTIME}",
)


def _cache_folder():
    folder = Path(tempfile.gettempdir()) / f"gpusim-ptx-runner-{os.getuid()}"
    folder.mkdir(mode=0o700, exist_ok=True)
    return folder


def compile_c(source, *options):
    """The path of what the C compiler makes of `source`. Parallel processes build it once."""
    headers = [path.read_text() for path in sorted(_RUNTIME.glob("*.h"))]
    # The host's name, because -march=native differs between hosts that share a folder.
    inputs = repr([source, headers, _FLAGS, options, platform.node()])
    stem = _cache_folder() / hashlib.sha256(inputs.encode()).hexdigest()[:24]
    output = stem.with_suffix(".o" if "-c" in options else ".so")
    with stem.with_suffix(".lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not output.exists():
            code, partial = stem.with_suffix(".c"), stem.with_suffix(".partial")
            code.write_text(source)
            command = [os.environ.get("CC", "cc"), *_FLAGS, code, *options, "-o", partial]
            result = subprocess.run(command, capture_output=True, text=True)
            if result.returncode:
                raise RuntimeError(f"{code} does not compile:\n{result.stderr[:3000]}")
            partial.replace(output)
    return output


@functools.cache
def _runtime_objects():
    return [str(compile_c(path.read_text(), "-O2", "-c")) for path in sorted(_RUNTIME.glob("*.c"))]


def build_kernel(source):
    """A library of a translated kernel with its own copy of the runtime."""
    return compile_c(source, "-O1", "-w", "-shared", *_runtime_objects(), "-lm")

"""Runs a module as `python -m` would, with the PTX runner as its GPU.

python -P tests/support/on_emulated_gpu.py gpusim doctor
"""

import runpy
import sys
from pathlib import Path


def module_command(name):
    return [sys.executable, "-P", __file__, name]


if __name__ == "__main__":
    sys.path.append(str(Path(__file__).parents[2]))
    from tests.support.cuda_emulator import emulated_gpu

    del sys.argv[0]
    with emulated_gpu(order="shuffled"):
        runpy.run_module(sys.argv[0], run_name="__main__", alter_sys=True)

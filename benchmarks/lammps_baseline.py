"""The paper's gas in LAMMPS, as the yardstick for speed. Needs the `benchmark` extra.

The 200 disks are WCA particles under a Langevin thermostat, with no body, on one thread.
"""

import importlib.util
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

SIGMA, EPSILON = 0.985, 4.0
CUTOFF = SIGMA * 2 ** (1 / 6)
STEP = 0.02
TIMED_STEPS = 5000
SCRIPT = f"""
units lj
dimension 2
boundary p p p
region box block 0 300 0 300 -0.5 0.5
create_box 1 box
create_atoms 1 random 200 1 NULL overlap 1.2 maxtry 100
mass 1 1
pair_style lj/cut {CUTOFF}
pair_coeff 1 1 {EPSILON:g} {SIGMA}
pair_modify shift yes
neighbor 12 bin
neigh_modify every 1 delay 0 check yes
velocity all create 4 2 dist gaussian
fix motion all nve
fix bath all langevin 4 4 1 3
fix plane all enforce2d
timestep {STEP}
run 2000 post no
"""


def is_installed() -> bool:
    return importlib.util.find_spec("lammps") is not None


@contextmanager
def running() -> Iterator[Callable[[], float]]:
    """Gives a function that times some steps, and returns the simulated time per second.

    LAMMPS lives in a child process, whose loader must be shown the MPI wheel's libraries.
    """
    folders = [str(Path(sys.prefix) / "lib"), os.environ.get("LD_LIBRARY_PATH")]
    path = os.pathsep.join(filter(None, folders))
    environment = {**os.environ, "LD_LIBRARY_PATH": path, "OMP_NUM_THREADS": "1"}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, __file__], env=environment, **pipes) as child:

        def trial() -> float:
            print(file=child.stdin, flush=True)
            return float(child.stdout.readline())

        trial()
        yield trial


def _serve() -> None:
    from lammps import lammps

    engine = lammps(cmdargs=["-screen", "none", "-log", "none", "-nocite"])
    engine.commands_string(SCRIPT)
    for _ in sys.stdin:
        started = time.perf_counter()
        engine.command(f"run {TIMED_STEPS} pre no post no")
        print(TIMED_STEPS * STEP / (time.perf_counter() - started), flush=True)
    engine.close()


if __name__ == "__main__":
    _serve()

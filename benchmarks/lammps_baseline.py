"""The paper's gas in LAMMPS, as the yardstick for speed. Needs the `benchmark` extra.

The 200 disks are WCA particles under a Langevin thermostat, with no body, on one thread.
"""

import importlib.util
import os
import subprocess
import sys
import time
from pathlib import Path

STEP = 0.02
SCRIPT = f"""
units lj
dimension 2
boundary p p p
region box block 0 300 0 300 -0.5 0.5
create_box 1 box
create_atoms 1 random 200 1 NULL overlap 1.2 maxtry 100
mass 1 1
pair_style lj/cut {0.985 * 2 ** (1 / 6)}
pair_coeff 1 1 4 0.985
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


def simulated_time_per_second(steps: int = 20_000) -> float:
    """Measured in a child process, whose loader must be shown the MPI wheel's libraries."""
    folders = [str(Path(sys.prefix) / "lib"), os.environ.get("LD_LIBRARY_PATH")]
    path = os.pathsep.join(filter(None, folders))
    environment = {**os.environ, "LD_LIBRARY_PATH": path, "OMP_NUM_THREADS": "1"}
    command = [sys.executable, __file__, str(steps)]
    done = subprocess.run(command, env=environment, stdout=subprocess.PIPE, text=True, check=True)
    return float(done.stdout.split()[-1])


def _measure(steps: int) -> float:
    from lammps import lammps

    engine = lammps(cmdargs=["-screen", "none", "-log", "none", "-nocite"])
    engine.commands_string(SCRIPT)
    started = time.perf_counter()
    engine.command(f"run {steps} pre no post no")
    seconds = time.perf_counter() - started
    engine.close()
    return steps * STEP / seconds


if __name__ == "__main__":
    print(_measure(int(sys.argv[1])))

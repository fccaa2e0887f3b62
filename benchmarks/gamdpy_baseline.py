"""The paper's gas in gamdpy, a molecular dynamics program for GPUs, as the yardstick there.

It is the gas of `lammps_baseline`: WCA particles under a Langevin thermostat, with no body.
"""

import importlib.util
import math
from statistics import median
from typing import Any

import numpy as np
from lammps_baseline import CUTOFF, EPSILON, SIGMA

from gpusim.errors import GpusimError
from gpusim.kernels.cuda.toolkit import cuda
from gpusim.model import Point

SKINS = 6.0, 12.0, 20.0  # of the neighbour list. The fastest counts.
MOST_NEIGHBOURS = 40
ROUNDS = 3


def is_installed() -> bool:
    return importlib.util.find_spec("gamdpy") is not None


def time_one_gas(disks: int, dt: float) -> dict[str, float]:
    """By device events, at the paper's density. It saves nothing, and sums no energy."""
    simulation, rates = _simulation(disks, dt), {}
    steps = 5000 if simulation.compute_plan["gridsync"] else 200
    for skin in SKINS:
        simulation.compute_plan["skin"] = skin
        simulation.update_params()
        simulation.integrate_self(0.0, steps)
        rates[skin] = steps * dt / median(_seconds(simulation, steps) for _ in range(ROUNDS))
        simulation.interactions[0].check_datastructure_validity()
    simulation.configuration.copy_to_host()
    kT = float(np.mean(simulation.configuration["v"] ** 2))
    if not 0.7 < kT / Point().kT < 1.3:
        raise GpusimError(f"gamdpy's gas has ended at kT = {kT:.3g}, so its timing means nothing.")
    skin = max(rates, key=rates.get)
    return {"disk_time_per_second": disks * rates[skin], "dt": dt, "skin": skin, "kT": kT}


def _simulation(disks: int, dt: float) -> Any:
    import gamdpy

    paper, side = Point(), math.ceil(math.sqrt(disks))
    box = math.sqrt(disks / paper.density)
    gas = gamdpy.Configuration(D=2, N=disks)
    sites = np.column_stack(np.divmod(np.arange(disks), side))
    gas["r"], gas["m"] = ((sites + 0.5) / side - 0.5) * box, paper.disk_mass
    gas.simbox = gamdpy.Orthorhombic(2, np.array([box, box]))
    gas.randomize_velocities(paper.kT, seed=1)
    repulsion = gamdpy.PairPotential(
        gamdpy.apply_shifted_potential_cutoff(gamdpy.LJ_12_6_sigma_epsilon),
        params=[SIGMA, EPSILON, CUTOFF],
        max_num_nbs=MOST_NEIGHBOURS,
    )
    thermostat = gamdpy.integrators.NVT_Langevin(paper.kT, paper.gamma_th, dt, seed=1)
    plan = gamdpy.get_default_compute_plan(gas) | {"skin": SKINS[0]}
    simulation = gamdpy.Simulation(gas, [repulsion], thermostat, [], 1, 1, "memory", plan)
    simulation.compute_flags |= {"U": False, "W": False, "K": False}
    simulation.JIT_and_test_kernel()
    return simulation


def _seconds(simulation: Any, steps: int) -> float:
    before, after = cuda.event(), cuda.event()
    before.record()
    simulation.integrate_self(0.0, steps)
    after.record()
    after.synchronize()
    return before.elapsed_time(after) / 1000

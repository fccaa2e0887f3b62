"""The tables of this folder, and how a row of each is handed to its program.

A row is a dictionary from columns to numbers. A simulated result is a pair (value, standard error).
"""

import csv
import json
import math
import os
import shlex
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tests.reference.programs import first_order, master_equation, outline, run_times
from tests.reference.programs.ideal_gas import Gas, Motor

FOLDER = Path(__file__).parent
# What a row takes where it says nothing.
PAPER = {
    "mass": 20,
    "width": 4,
    "theta": math.pi / 4,
    "density": 200 / 300**2,
    "kT": 4,
    "disk_mass": 1,
    "restitution": 1,
    "gamma_hat": 0,
    "omega": 0.01,
    "zeta": 0.2,
    "load": 0,
}
DRIVE_NAMES = {"rh": "rayleigh-helmholtz", "sg": "schienbein-gruler"}
# Those of forces.csv, written out so that gpusim's parser has no part in the reference.
FORMULAS = {
    "-0.2*v*abs(v)": lambda v: -0.2 * v * abs(v),
    "0.08*tanh(2*v) - 0.03*v": lambda v: 0.08 * np.tanh(2 * v) - 0.03 * v,
    "-0.067*v": lambda v: -0.067 * v,
    "-0.05*sign(v)": lambda v: -0.05 * np.sign(v),
    "0*v": lambda v: 0 * v,
}
UNRECORDED_TIME = 2e6  # gives about the stored errors, in the tables that have no total_time
LONGEST_BURN_IN = 2e4  # fifty times the longest relaxation time of a passive body in the tables
LAG_IN_RELAXATION_TIMES = 5  # which leaves the diffusion coefficient about 0.1% low


class ProgramError(Exception):
    """The simulation could not be built, or refused to run."""


def read_rows(table):
    with (FOLDER / table).open() as file:
        if table.endswith(".csv"):
            return [_from_csv(cells) for cells in csv.DictReader(file)]
        return [_from_json(json.loads(line)) for line in file]


def _from_csv(cells):
    words = ("kind", "drive", "formula")
    row = {name: text if name in words else float(text) for name, text in cells.items() if text}
    for name in [name for name in row if f"{name}_error" in row]:
        row[name] = row[name], row.pop(f"{name}_error")
    return row


def _from_json(line):
    keys = line.pop("keys")
    results = {name: tuple(at) if isinstance(at, list) else at for name, at in line.items()}
    return keys | results


def _outlines(row):
    """The body's centred corners in each gas, by the suffix of that gas's keys."""
    keys = PAPER | row
    first = row.get("vertices") or outline.triangle(keys["width"], keys["theta"])
    outlines = {"": first}
    if "vertices_2" in row:
        outlines["_2"] = row["vertices_2"]
    return {suffix: outline.centred_corners(vertices) for suffix, vertices in outlines.items()}


def _kind(row):
    kind = row.get("kind") or row.get("drive") or "simple"
    return DRIVE_NAMES.get(kind, kind)


def stored_time(row):
    return row.get("total_time", UNRECORDED_TIME)


def simulate(row, time, seed=1):
    """Builds the C program in a temporary folder, and runs it for this much measured time."""
    settings = _simulation_keys(row)
    settings |= {"time": time, "burn_in": min(time / 10, LONGEST_BURN_IN), "seed": seed}
    sources = sorted((FOLDER / "programs" / "simulation").glob("*.c"))
    compiler = shlex.split(os.environ.get("CC") or "cc")
    with tempfile.TemporaryDirectory() as folder:
        program = Path(folder) / "simulation"
        _output_of([*compiler, "-std=c11", "-O2", *sources, "-lm", "-o", program])
        printed = _output_of([program, *(f"{key}={value}" for key, value in settings.items())])
    return {name: tuple(pair) for name, pair in json.loads(printed).items()}


def _simulation_keys(row):
    not_keys = ("name", "width", "theta", "total_time")
    keys = {k: at for k, at in row.items() if k not in not_keys and not isinstance(at, tuple)}
    keys["kind"] = _kind(row)
    outlines = _outlines(row)
    for suffix, corners in outlines.items():
        keys[f"vertices{suffix}"] = " ".join(f"{z.real},{z.imag}" for z in corners)
    keys["inertia"] = outline.plate_inertia(outlines[""], (PAPER | row)["mass"])
    if "diffusion" in row:
        relaxation_time = row["diffusion"][0] / row["mean_square_velocity"][0]
        keys["lag"] = LAG_IN_RELAXATION_TIMES * relaxation_time
    return keys


def _output_of(command):
    try:
        finished = subprocess.run(command, capture_output=True, text=True)
    except OSError as error:
        advice = "The simulation needs a C compiler: cc, or the one that CC names."
        raise ProgramError(f"Cannot run {command[0]}: {error.strerror}. {advice}") from None
    if finished.returncode:
        raise ProgramError(finished.stderr.strip() or f"{command[0]} stopped, and gave no reason.")
    return finished.stdout


def _motor(row):
    keys, outlines = PAPER | row, _outlines(row)
    gases = []
    for suffix, corners in outlines.items():
        names = ("density", "kT", "disk_mass", "restitution")
        gases.append(Gas(corners, **{name: keys.get(name + suffix, keys[name]) for name in names}))
    turns = row.get("motion") == "turn"
    inertia = outline.plate_inertia(outlines[""], keys["mass"]) if turns else keys["mass"]
    drive = _drive(keys, thermal_speed=math.sqrt(keys["kT"] / inertia))
    return Motor(inertia, turns, tuple(gases), lambda v: drive(v) + keys["load"])


def _drive(keys, thermal_speed):
    if "formula" in keys:
        return FORMULAS[keys["formula"]]
    gamma_hat, omega, zeta = keys["gamma_hat"], keys["omega"], keys["zeta"]
    return {
        "simple": lambda v: -gamma_hat * v,
        "rayleigh-helmholtz": lambda v: -(gamma_hat + omega * v**2) * v,
        "depot": lambda v: -gamma_hat * v / (1 + zeta * v**2),
        "schienbein-gruler": lambda v: -gamma_hat * thermal_speed * np.sign(v),
    }[_kind(keys)]


def solve_master_equation(row):
    """The tables have two spellings for each moment."""
    motor = _motor(row)
    state = master_equation.solve(motor)
    drift, square = state.mean(lambda v: v), state.mean(np.square)
    found = {"mean_velocity": drift, "mean_square_velocity": square}
    found |= {"exact_velocity": drift, "exact_square_velocity": square}
    if len(motor.gases) == 2:
        found["exact_heat_flow"] = state.mean(lambda v: motor.heat_flow(0, v))
        found["exact_heat_flow_2"] = state.mean(lambda v: motor.heat_flow(1, v))
    return found


def solve_for_diffusion(row):
    diffusion = master_equation.solve(_motor(row)).diffusion
    keys = PAPER | row
    flux = keys["density"] * math.sqrt(keys["disk_mass"] * keys["kT"] / (2 * math.pi))
    friction_of_eq6 = 4 * flux * keys["width"] * (1 + math.sin(keys["theta"]))
    friction = keys["kT"] / diffusion
    return {"D": diffusion, "kT_over_D": friction, "ratio_to_eq6": friction / friction_of_eq6}


def solve_for_run_times(row):
    motor = _motor(row)
    forward, backward = run_times.mean_run_times(motor, row["threshold"])
    return {
        "forward_run_time": forward,
        "backward_run_time": backward,
        "forward_fraction": forward / (forward + backward),
        "exact_velocity": master_equation.solve(motor).mean(lambda v: v),
    }


def solve_to_first_order(row):
    strength = row["gamma_hat_over_gamma"]
    scaled_friction = {
        "simple": lambda nu: strength,
        "rayleigh-helmholtz": lambda nu: strength + row["Omega"] * nu**2,
        "depot": lambda nu: strength / (1 + row["Z"] * nu**2),
        "schienbein-gruler": lambda nu: strength / nu,
    }[row["drive"]]
    drift, square = first_order.moments(scaled_friction)
    return {"scaled_velocity": drift, "nu2": square}


class Table(NamedTuple):
    subject: str
    solver: Callable | None = None  # of a row; a table without one is simulated


TABLES = {
    "disk_reservoir.csv": Table("each drive among hard disks"),
    "disk_forces.csv": Table("a load, and inelastic hits, among hard disks"),
    "point_gas.csv": Table("point particles, across boxes and thermostats"),
    "motors.jsonl": Table("rotors, free and concave bodies, two gases, swimmers"),
    "held_bodies.jsonl": Table("the force on held and dragged bodies"),
    "ideal_reservoir.csv": Table("each drive in the ideal reservoir", solve_master_equation),
    "forces.csv": Table("formulas, loads and inelastic hits there", solve_master_equation),
    "ideal_motors.jsonl": Table("rotors and two gases there", solve_master_equation),
    "ideal_diffusion.csv": Table("an undriven body's diffusion there", solve_for_diffusion),
    "run_times.csv": Table("the time between an active body's reversals", solve_for_run_times),
    "first_order.csv": Table("the paper's first-order theory", solve_to_first_order),
}

"""The command `gpusim theory`, which predicts without simulating."""

import math
import shutil
import sys
import textwrap
from dataclasses import asdict
from typing import Annotated, Any

import typer

from gpusim.cli import _shared

COLUMNS = (
    "gamma",
    "mode",
    "first_order_velocity",
    "exact_velocity",
    "first_order_square_velocity",
    "exact_square_velocity",
    "exact_diffusion",
)
HELD_COLUMNS = ("gamma", "exact_gas_force")
HEAT_FLOWS = ("exact_heat_flow", "exact_heat_flow_2")
RUN_TIMES = ("exact_forward_run_time", "exact_backward_run_time")


def theory_command(
    scan_file: _shared.ScanFile = None,
    assignments: _shared.Assignments = None,
    as_json: _shared.Json = False,
    as_csv: _shared.Csv = False,
    friction: Annotated[
        float | None,
        typer.Option(help="A measured gamma, to use in place of Eq. 6 in the first-order theory."),
    ] = None,
    asymmetry: _shared.Asymmetry = None,
    threshold: Annotated[
        float | None,
        typer.Option(
            help="Add the mean run times. A forward run lasts from when v reaches this speed "
            "until it reaches minus this speed."
        ),
    ] = None,
) -> None:
    """Print the first-order and exact predictions for each grid point, with no simulation."""
    from rich.console import Console
    from rich.progress import track

    from gpusim.cli.output import check_format, print_rows
    from gpusim.scan import (
        constants_of,
        formulas_of,
        given_keys,
        load_scan,
        parameters_in,
        remark_on,
        varying_keys_at,
    )
    from gpusim.theory import predict_point

    check_format(as_json=as_json, as_csv=as_csv)
    scan = load_scan(scan_file, assignments or [])
    remark_on(scan)
    setups = scan.setups()
    if sys.stderr.isatty():
        console = Console(stderr=True)
        setups = iter(
            track(setups, "Solving", math.prod(scan.shape), console=console, transient=True)
        )
    run_times = () if threshold is None else RUN_TIMES
    has_two_reservoirs = any(setup.point.has_two_reservoirs for _, setup in scan.setups())
    # A formula's constant keeps its name, and the column of that name is left out.
    later = "exact_gas_force", *HEAT_FLOWS, *run_times
    taken = [name for name in later if name in constants_of(scan)]
    rows = []
    for index, setup in setups:
        own, row = setup.point.parameters(), parameters_in(scan, setup.point)
        # A scanned key that is not physical, such as dt, still has to tell the rows apart.
        # A shape does so by its name.
        for key, value in varying_keys_at(scan, index).items():
            if key not in own or key == "vertices":
                row[key] = value
        found = asdict(predict_point(setup.point, friction, asymmetry, threshold=threshold))
        for name in taken:
            del found[name]
            found["reasons"][name] = f"A constant is named {name}. Rename it to see that column."
        found["reasons"] = found.pop("reasons")  # last, after any run times
        rows.append(row | found)
    heat_flows = HEAT_FLOWS if has_two_reservoirs else ()
    extras = [name for name in (*heat_flows, *run_times) if name not in taken]
    usual = HELD_COLUMNS if "held_velocity" in given_keys(scan) else COLUMNS
    columns = [*scan.axes, *formulas_of(scan), *usual, *extras]
    print_rows(rows, as_json=as_json, as_csv=as_csv, columns=columns)
    if not (as_json or as_csv):
        _print_notes(rows, friction)


def _print_notes(rows: list[dict[str, Any]], friction: float | None) -> None:
    if friction is None:
        notes = ["gamma is the ideal reservoir's (Eq. 6). --friction sets a measured one."]
    else:
        notes = ["gamma is the measured friction. It changes the first order and the mode only."]
    notes.append(
        "Both theories are for the ideal reservoir, whatever model, radius and gamma_th are."
    )
    reasons = dict.fromkeys(reason for row in rows for reason in row["reasons"].values())
    notes += [f"- {reason}" for reason in reasons]
    width = min(shutil.get_terminal_size().columns, 100)
    print("", *(textwrap.fill(note, width, subsequent_indent="  ") for note in notes), sep="\n")

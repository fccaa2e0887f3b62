"""Recomputes a row of a reference table, and prints it beside the stored values."""

import argparse
import math
import sys
from pathlib import Path

from tests.reference.tables import TABLES, ProgramError, read_rows, simulate, stored_time

SECONDS_PER_DISK_STEP = 8e-8  # measured on one core, and good to a factor of two or so
ROUNDING = 1e-10  # a stored value below this is zero by symmetry, and has no relative difference


def make_parser():
    parser = argparse.ArgumentParser(prog="python -m tests.reference", description=__doc__)
    parser.add_argument("table", nargs="?", help="leave it out to list the tables")
    parser.add_argument("row", nargs="?", help="a number from 1, or a name; leave it out to list")
    parser.add_argument("--time", type=float, help="simulate this long, and not the stored time")
    parser.add_argument("--seed", type=int, help="of a simulation (default: 1)")
    return parser


def list_tables():
    for name, table in TABLES.items():
        method = "solved" if table.solver else "simulated"
        print(f"{name:21}{len(read_rows(name)):2} rows, {method + ':':11}{table.subject}")


def describe(row, rows):
    """A row's name, or else its values in the columns that tell the rows apart."""
    if "name" in row:
        return row["name"]
    words = []
    for column, value in row.items():
        if isinstance(value, tuple) or all(other.get(column) == value for other in rows):
            continue
        words.append(value if isinstance(value, str) else f"{column}={value:.4g}")
    return " ".join(words)


def find_table(parser, given):
    found = [name for name in TABLES if Path(given).name in (name, Path(name).stem)]
    if not found:
        parser.error(f'There is no table "{given}". The tables are {", ".join(TABLES)}.')
    return found[0]


def find_row(parser, table, given):
    rows = read_rows(table)
    found = [row for number, row in enumerate(rows, 1) if given in (str(number), row.get("name"))]
    if not found:
        advice = f"Its rows are 1 to {len(rows)}; give no row to list them."
        parser.error(f'{table} has no row "{given}". {advice}')
    return found[0]


def print_solution(row, found):
    print(f"{'':30}{'stored':>20}{'recomputed':>20}  relative difference")
    for column in filter(found.__contains__, row):
        stored, value = row[column], found[column]
        difference = f"{value / stored - 1:+.1e}" if abs(stored) > ROUNDING else "(stored as zero)"
        print(f"{column:30}{stored:20.13g}{value:20.13g}  {difference}")


def print_simulation(row, found):
    print(f"{'':30}{'stored':>24}{'recomputed':>24}  difference in standard errors")
    for column, stored in row.items():
        if not isinstance(stored, tuple):
            continue
        if column not in found:
            print(f"{column:30}{with_error(*stored):>24}  needs a longer run")
            continue
        value, error = found[column]
        gap = (value - stored[0]) / math.hypot(error, stored[1])
        print(f"{column:30}{with_error(*stored):>24}{with_error(value, error):>24}  {gap:+.1f}")


def with_error(value, error):
    return f"{value:.6g} +- {error:.2g}"


def announce(row, time):
    """Some rows take hours, which is better known at the start."""
    disks = row["disks"]
    if "vertices_2" in row:
        disks += row.get("disks_2", row["disks"])
    seconds = SECONDS_PER_DISK_STEP * disks * time / row["dt"]
    wait = f"{seconds:.0f} s"
    if seconds > 7200:
        wait = f"{seconds / 3600:.0f} hours"
    elif seconds > 120:
        wait = f"{seconds / 60:.0f} minutes"
    print(f"Simulating a time of {time:g} takes roughly {wait}; --time changes it.", flush=True)


def recompute(parser, options, table, row):
    if solver := TABLES[table].solver:
        if options.time is not None or options.seed is not None:
            parser.error(f"{table} is solved, not simulated, so it takes no --time or --seed.")
        print_solution(row, solver(row))
        return
    time = stored_time(row) if options.time is None else options.time
    seed = 1 if options.seed is None else options.seed
    if not (0 < time < math.inf and seed > 0):
        parser.error("--time and --seed must be positive and finite.")
    announce(row, time)
    print_simulation(row, simulate(row, time, seed))


def main(arguments=None):
    parser = make_parser()
    options = parser.parse_args(arguments)
    if options.table is None:
        list_tables()
        return
    table = find_table(parser, options.table)
    if options.row is None:
        rows = read_rows(table)
        for number, row in enumerate(rows, 1):
            print(f"{number:2}  {describe(row, rows)}")
        return
    try:
        recompute(parser, options, table, find_row(parser, table, options.row))
    except ProgramError as error:
        sys.exit(str(error))
    except KeyboardInterrupt:
        sys.exit(130)


if __name__ == "__main__":
    main()

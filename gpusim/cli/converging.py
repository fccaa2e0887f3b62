"""The command `gpusim converge`, and its table of shifts."""

import logging
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gpusim.cli import _shared
from gpusim.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

LEGEND = (
    "+5(1)% * is a shift beyond chance, as a share of the value. < 5% bounds any other shift, and "
    "? marks a bound that is too wide to tell much. A figure with no % is in the value's units."
)

log = logging.getLogger("gpusim")


def converge_command(
    scan_file: _shared.ScanFile = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The folder for the stores and the figure.")
    ] = None,
    assignments: _shared.Assignments = None,
    as_json: _shared.Json = False,
    as_csv: _shared.Csv = False,
    backend: _shared.Backend = "auto",
    threads: _shared.Threads = None,
    dry_run: _shared.DryRun = False,
    time_limit: _shared.TimeLimit = None,
    checkpoint_interval: _shared.CheckpointInterval = "60s",
    devices: _shared.Devices = None,
    scheduler: _shared.Scheduler = None,
    progress: _shared.Progress = True,
) -> None:
    """Run a scan again with a shorter step, a larger box and a longer burn-in, and compare."""
    with _shared.interruption_as_failure():
        from gpusim import convergence
        from gpusim.cli.output import check_format, print_rows, rows_of
        from gpusim.scan import load_scan

        check_format(as_json=as_json, as_csv=as_csv)
        scan = load_scan(scan_file, assignments)
        where: dict[str, Any] = {"backend": backend, "threads": threads, "devices": devices}
        if dry_run:
            print(convergence.dry_run(scan, out, **where))
            return
        if out is None:
            raise InputError("Name a folder with --out DIR, or ask for a --dry-run.")
        found = convergence.converge(
            scan,
            out,
            **where,
            scheduler=scheduler,
            progress=progress,
            time_limit=time_limit,
            checkpoint_interval=checkpoint_interval,
        )
    if not convergence.is_finished(found):
        return  # the run has said that it stopped, and how to carry on
    if as_json or as_csv:
        print_rows(rows_of(found), as_json=as_json, as_csv=as_csv)
    else:
        _print_table(found)
    _save_figure(found, out)


def _print_table(found: "xr.Dataset") -> None:
    """The verdicts, a row for each measurement at each grid point, and the scan's own warnings."""
    from gpusim.cli.output import print_notes, print_text_table
    from gpusim.convergence import CHANGES, Verdict, headlines, judged_shifts, other_warnings
    from gpusim.store import Labels

    labels = Labels(found)
    rows: dict[tuple[tuple[int, ...], str], dict[str, Any]] = {}
    marks = {Verdict.MOVES: " *", Verdict.STAYS: "  ", Verdict.UNCLEAR: " ?"}
    for shift in judged_shifts(found):
        row = {"measurement": shift.name, "value": shift.value, "value_error": shift.value_error}
        row = rows.setdefault((shift.index, shift.name), labels.at(shift.index) | row)
        row[shift.change.heading] = shift.in_words() + marks[shift.verdict]
    print_notes(list(headlines(found)))
    print()
    if rows:
        headings = [each.heading for each in CHANGES.values()]
        shown = [name for name in headings if any(name in row for row in rows.values())]
        print_text_table(list(rows.values()), labels.names, ["measurement", "value", *shown])
        print_notes([LEGEND])
    print_notes(other_warnings(found))


def _save_figure(found: "xr.Dataset", out: Path) -> None:
    from gpusim import plot, store
    from gpusim.convergence import judged_shifts
    from gpusim.drawing import styles

    if not judged_shifts(found):
        return
    with styles.journal_style():
        figure, (ax,) = styles.panels(extra_height=1.2)
        figure.set_figwidth(6)
        plot.shifts(found, ax)
        styles.move_legend_below(figure, [ax])
        scan = store.scan_of(found).to_dict()
        log.info(
            "The figure is %s.", styles.save(figure, styles.make_folder(out), "shifts", scan)[0]
        )

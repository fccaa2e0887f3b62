"""`gpusim reversals`"""

import logging
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gpusim.cli import _options
from gpusim.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

COLUMNS = (
    "forward_run_time",
    "backward_run_time",
    "forward_fraction",
    "mean_velocity",
    "threshold",
    "method",
)

log = logging.getLogger("gpusim")


def command(
    scan_file: _options.ScanFile = None,
    assignments: _options.Assignments = None,
    threshold: Annotated[
        float | None,
        typer.Option(
            metavar="S",
            help="A forward run lasts from when v reaches +S until it reaches -S. By default S is "
            "chosen for each grid point.",
        ),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="A folder to resume from, and for the figure."),
    ] = None,
    as_json: _options.Json = False,
    as_csv: _options.Csv = False,
    backend: _options.Backend = "auto",
    threads: _options.Threads = None,
    time_limit: _options.TimeLimit = None,
    progress: _options.Progress = True,
) -> None:
    """Find an active body's mean run times and its true drift, however rarely it reverses."""
    from gpusim.cli.output import check_format, print_rows, print_table_with_warnings, rows_of
    from gpusim.scan import load_scan, parameters_in
    from gpusim.splitting import reversals

    check_format(as_json=as_json, as_csv=as_csv)
    scan = load_scan(scan_file, assignments)
    with _options.interruption_as_failure():
        found = reversals(
            scan,
            threshold,
            out,
            backend=backend,
            threads=threads,
            progress=progress,
            time_limit=time_limit,
        )
    rows = [
        parameters_in(scan, setup.point) | row
        for (_, setup), row in zip(scan.setups(), rows_of(found), strict=True)
    ]
    if as_json or as_csv:
        print_rows(rows, as_json=as_json, as_csv=as_csv)
    else:
        columns = [name for name in COLUMNS if name in found.data_vars]
        print_table_with_warnings(rows, list(scan.axes), columns)
    if out and len(rows) > 1 and any(row.get("simulated_time", 0) > 0 for row in rows):
        _save_figure(found, out, scan.to_dict())


def _save_figure(found: "xr.Dataset", folder: Path, scan: dict[str, Any]) -> None:
    from gpusim import plot
    from gpusim.drawing import style as look

    with look.journal_style():
        figure, (ax,) = look.panels(extra_height=0.9)
        try:
            plot.run_times(found, ax)
        except InputError as problem:  # the results stand without their figure
            log.warning("No figure was drawn. %s", problem)
            return
        look.move_legend_below(figure, [ax])
        log.info("The figure is %s.", look.save(figure, folder, "run_times", scan)[0])

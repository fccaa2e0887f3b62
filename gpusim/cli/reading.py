"""The commands that read results: summary, merge, export, plot, movie, trajectory and methods.

Each imports what it needs only when it is called, so that `gpusim --help` is quick.
"""

from pathlib import Path
from typing import Annotated

import typer

from gpusim.cli import _shared

Store = Annotated[Path, typer.Argument(help="A store made by gpusim run, finished or not.")]


def summary_command(
    store: Store,
    as_json: _shared.Json = False,
    as_csv: _shared.Csv = False,
    friction: Annotated[
        float | None, typer.Option(help="A measured gamma, to use in place of the paper's Eq. 6.")
    ] = None,
    asymmetry: _shared.Asymmetry = None,
    predictions: Annotated[
        bool, typer.Option(help="Show the theory, which takes up to a second a point.")
    ] = True,
) -> None:
    """Print the measurements, with errors, predictions and warnings, for each grid point."""
    import gpusim
    from gpusim.cli.output import check_format, print_summary

    check_format(as_json=as_json, as_csv=as_csv)
    data = gpusim.open(store)
    print_summary(
        data, friction, asymmetry, as_json=as_json, as_csv=as_csv, predictions=predictions
    )


def merge_command(
    stores: Annotated[list[Path], typer.Argument(help="Stores made by gpusim run or merge.")],
    out: Annotated[Path, typer.Option(metavar="C.zarr", help="The new store.")],
) -> None:
    """Join the stores of several jobs: equal points pool their replicas, each counted once."""
    import gpusim

    gpusim.merge(stores, out)
    print(out)


def export_command(
    store: Store,
    out: Annotated[Path, typer.Option(metavar="FILE.nc", help="The file to write.")],
    summary: Annotated[
        bool, typer.Option("--summary", help="Write the summary, and not the replicas.")
    ] = False,
) -> None:
    """Write a store or its summary as netCDF."""
    import gpusim
    from gpusim.exchange import netcdf_path

    netcdf_path(out)  # refused before the summary is made
    gpusim.export(gpusim.summarize(store) if summary else store, out)
    print(out)


def plot_command(
    store: Store,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the figures.")],
    friction: Annotated[
        float | None,
        typer.Option(metavar="G", help="Scale the axes by this measured gamma, not by Eq. 6."),
    ] = None,
    asymmetry: _shared.Asymmetry = None,
    x: Annotated[
        str | None, typer.Option("--x", metavar="KEY", help="The scanned key to plot against.")
    ] = None,
) -> None:
    """Draw the figures that suit a store, as PNG and PDF, and print their paths."""
    from gpusim.plot import save_figures

    print(*save_figures(store, out, friction=friction, asymmetry=asymmetry, x=x), sep="\n")


def movie_command(
    out: Annotated[Path, typer.Option(metavar="X.gif", help="The file to write.")],
    source: Annotated[
        Path | None,
        typer.Argument(
            metavar="[SCAN.toml|X.zarr]", help="Without one, an active body in a small box."
        ),
    ] = None,
    assignments: Annotated[
        list[str] | None,
        typer.Option(
            "--set", metavar="KEY=VALUE", help="Change a scan's key, or choose a store's point."
        ),
    ] = None,
    frames: Annotated[int, typer.Option(metavar="N", help="How many pictures.")] = 150,
    duration: Annotated[
        float | None,
        typer.Option(metavar="T", help="The time shown; by default that of about eight hits."),
    ] = None,
    view: Annotated[
        float | None,
        typer.Option(metavar="SIDE", help="The length shown; by default twelve body sizes."),
    ] = None,
    replica: _shared.Replica = 0,
    start: _shared.Start = 0,
    backend: _shared.ReplayBackend = None,
) -> None:
    """Save one replica's disks and body as a GIF, from a scan or a store."""
    from gpusim.plot import DEMONSTRATION, movie
    from gpusim.replay import is_store, select_point
    from gpusim.scan import load_scan

    source = source or DEMONSTRATION
    read = select_point if is_store(source) else load_scan
    point = read(source, assignments)
    with _shared.interruption_as_failure():
        written = movie(
            point,
            out,
            frames=frames,
            duration=duration,
            view=view,
            backend=backend,
            replica=replica,
            start=start,
        )
    print(written)


def trajectory_command(
    store: Store,
    out: Annotated[Path, typer.Option(metavar="FILE.gsd", help="The file to write.")],
    assignments: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="Choose a value of a scanned key."),
    ] = None,
    replica: _shared.Replica = 0,
    interval: Annotated[
        float | None,
        typer.Option(metavar="T", help="The time between frames; by default sample_interval."),
    ] = None,
    duration: Annotated[
        float | None,
        typer.Option(metavar="T", help="The time that they span; by default the rest of the run."),
    ] = None,
    start: _shared.Start = 0,
    backend: _shared.ReplayBackend = None,
) -> None:
    """Replay a stored replica with its gas, and write it as GSD for OVITO."""
    from gpusim.replay import StoredReplica, select_point, write_gsd

    stored = StoredReplica(select_point(store, assignments), replica)
    with _shared.interruption_as_failure():
        print(write_gsd(stored, stored.steps(interval, duration, start), out, backend))


def methods_command(
    store: Annotated[Path, typer.Argument(help="A store made by gpusim run or gpusim merge.")],
) -> None:
    """Print a paragraph for a paper, on the model and how it was simulated."""
    from gpusim.methods import paragraph

    print(paragraph(store))

"""The command line: registers the commands, and turns expected failures into exit statuses."""

import logging
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from gpusim import __version__
from gpusim.cli import converging, predicting, reading, simulating
from gpusim.errors import GpusimError, InputError

# In the order of the help.
COMMANDS: dict[str, Callable[..., None]] = {
    "run": simulating.run_command,
    "summary": reading.summary_command,
    "converge": converging.converge_command,
    "merge": reading.merge_command,
    "export": reading.export_command,
    "theory": predicting.theory_command,
    "calibrate": simulating.calibrate_command,
    "reversals": simulating.reversals_command,
    "plot": reading.plot_command,
    "movie": reading.movie_command,
    "trajectory": reading.trajectory_command,
    "methods": reading.methods_command,
    "paper": simulating.paper_command,
    "doctor": simulating.doctor_command,
}


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command, and exit with 0 when done, 2 for bad input and 1 for any other failure."""
    try:
        with _logging_to_stderr(), _without_a_display():
            try:
                _create_app()(arguments, prog_name="gpusim")
            finally:
                _flush_output()
    except BrokenPipeError:
        sys.exit(1)  # the reader, such as `head`, has seen enough
    except (GpusimError, OSError) as error:
        print(error, file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)


def _create_app() -> typer.Typer:
    app = typer.Typer(
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,  # help mentions tables such as [run], which markup would swallow
        context_settings={"help_option_names": ["-h", "--help"]},
        no_args_is_help=True,
    )
    app.callback()(_before_any_command)
    for name, command in COMMANDS.items():
        # Given outright, a summary is wrapped and not cut off.
        app.command(name, cls=_Command, short_help=command.__doc__)(command)
    return app


class _Command(TyperCommand):
    def format_epilog(self, ctx: Any, formatter: Any) -> None:
        """List the scan's keys wherever --set takes them."""
        if any(parameter.name == "assignments" for parameter in self.params):
            from gpusim.scan import describe_keys

            for table, rows in describe_keys().items():
                with formatter.section(f"Keys for --set, or under [{table}] in a scan file"):
                    formatter.write_dl(rows)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"gpusim {__version__}")
        raise typer.Exit


def _before_any_command(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Simulate an active body that drifts through a gas of hard disks."""


class _StderrHandler(logging.Handler):
    """Looks standard error up for each line, since a progress bar replaces it while it shows."""

    def emit(self, record: logging.LogRecord) -> None:
        try:
            print(self.format(record), file=sys.stderr, flush=True)
        except OSError:
            self.handleError(record)


@contextmanager
def _logging_to_stderr() -> Iterator[None]:
    logger = logging.getLogger("gpusim")
    handler, level = _StderrHandler(), logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


@contextmanager
def _without_a_display() -> Iterator[None]:
    """Commands draw only into files, and matplotlib may refuse the backend of a notebook."""
    backend = os.environ.pop("MPLBACKEND", None)
    try:
        yield
    finally:
        if backend is not None:
            os.environ["MPLBACKEND"] = backend


def _flush_output() -> None:
    """Meet a full disk or a closed pipe now, and not at shutdown, where it cannot be handled."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        raise

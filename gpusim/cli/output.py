"""Prints rows of results as a table, JSON or CSV."""

import csv
import json
import logging
import math
import shutil
import sys
import textwrap
from collections.abc import Iterable, Sequence
from itertools import count, product
from string import ascii_lowercase
from typing import TYPE_CHECKING, Any, NamedTuple

from gpusim.errors import InputError
from gpusim.messages import digits_to_tell_apart, format_estimate

if TYPE_CHECKING:
    import xarray as xr

    from gpusim.store import Labels

Row = dict[str, Any]

WIDEST = 120  # characters in a table's line
GAP = "  "  # between columns
SHORTEST_FOLDED = 11  # characters: a shorter heading stays on one line
MOST_POINTS_PREDICTED_UNASKED = 64
ERRORS_LEGEND = "1.23(4) is 1.23 with a standard error of 0.04. --json and --csv give every column."
# Each measurement in the summary's table, with the headings of the predictions beside it.
TABLED_MEASUREMENTS = {
    "mean_velocity": {"first_order_velocity": "1st order", "exact_velocity": "exact"},
    "mean_square_velocity": {
        "first_order_square_velocity": "1st order",
        "exact_square_velocity": "exact",
    },
    "mean_square_angular_velocity": {},
    "diffusion": {"exact_diffusion": "exact"},
    "friction": {},
    "efficiency": {},
}
HEAT_FLOWS = {name: {f"exact_{name}": "exact"} for name in ("heat_flow", "heat_flow_2")}
IF_HELD = {"gas_force": {"exact_gas_force": "exact"}, "body_collision_rate": {}}  # in their place
MOTION_NOTES = {
    "turn": "A rotor's position is its angle, anticlockwise, and its drive and load are torques.",
    "free": "A free body's velocity is along its own x axis, and its diffusion is its centre's.",
}

log = logging.getLogger("gpusim")


class Column(NamedTuple):
    heading: str
    cells: list[str]


def check_format(*, as_json: bool, as_csv: bool) -> None:
    if as_json and as_csv:
        raise InputError("--json and --csv cannot be used together. Choose one.")


def print_rows(
    rows: list[Row],
    *,
    as_json: bool = False,
    as_csv: bool = False,
    columns: Sequence[str] | None = None,
) -> None:
    """Print every key as JSON or CSV, or else a table of `columns`. NaN is printed as null."""
    check_format(as_json=as_json, as_csv=as_csv)
    rows = [{name: _finite(value) for name, value in row.items()} for row in rows]
    names = list(dict.fromkeys(name for row in rows for name in row))
    if as_json:
        print(json.dumps(rows, indent=2, allow_nan=False))
    elif as_csv:
        writer = csv.DictWriter(sys.stdout, names, lineterminator="\n")
        writer.writeheader()
        writer.writerows({name: _csv_cell(value) for name, value in row.items()} for row in rows)
    else:
        print(_layout([_column(rows, name) for name in columns or names]))


def rows_of(data: "xr.Dataset") -> list[Row]:
    """A row for each grid point, with the scanned keys first, and those that follow them."""
    fullest = max(data.values(), key=lambda variable: variable.ndim)
    sizes = {str(key): size for key, size in fullest.sizes.items()}
    indices = product(*map(range, sizes.values()))
    points = (data.isel(dict(zip(sizes, index, strict=True))) for index in indices)
    names = dict.fromkeys(map(str, (*sizes, *data.coords, *data)))
    return [{name: point[name].item() for name in names} for point in points]


def print_text_table(rows: list[Row], keys: list[str], columns: list[str]) -> None:
    """Print the scanned `keys` and some `columns`, followed by a blank line."""
    print(_layout([*_labels(rows, keys), *(_column(rows, name) for name in columns)], _width()))
    print()


def print_table_with_warnings(rows: list[Row], keys: list[str], columns: list[str]) -> None:
    rows = [{name: _finite(value) for name, value in row.items()} for row in rows]
    marked, notes = _marked_warnings(rows)
    table = [*_labels(rows, keys), *(_column(rows, name) for name in columns), *marked]
    print(_layout(table, _width()), end="\n\n")
    print_notes([ERRORS_LEGEND, *notes])


def print_summary(
    data: "xr.Dataset",
    friction: float | None = None,
    asymmetry: float | None = None,
    *,
    as_json: bool = False,
    as_csv: bool = False,
    predictions: bool | None = None,
) -> None:
    """Print a store's summary. Unless told, it leaves the theory out of a large scan's."""
    from gpusim.analysis import summary_rows
    from gpusim.store import Labels

    labels = Labels(data)
    keys, points = labels.names, math.prod(labels.shape)
    if predictions is None:
        predictions = points <= MOST_POINTS_PREDICTED_UNASKED
        if not predictions:
            log.info("Predictions for %d points take a while: gpusim summary adds them.", points)
    found = summary_rows(data, friction, asymmetry=asymmetry, predictions=predictions)
    rows = list(_with_progress(found, points))
    if as_json or as_csv:
        print_rows(rows, as_json=as_json, as_csv=as_csv)
    else:
        remarks = [*_on_control_variate(rows, list(labels.dims)), *_why_no_efficiency(labels)]
        _print_summary_table(rows, keys, remarks)
    if unfinished := sum(row["complete"] < 1 for row in rows):
        percent = math.floor(1000 * sum(row["complete"] for row in rows) / points) / 10
        log.warning(
            "The store is %g%% complete: %d of %d points are unfinished.",
            *(percent, unfinished, points),
        )


def _on_control_variate(rows: list[Row], keys: list[str]) -> list[str]:
    """Notes on where the control variate is on, and why not elsewhere, among disks."""
    from gpusim.control import where_it_is_on

    # A formula's constant may have taken the column's name.
    known = [row for row in rows if isinstance(row["control_variate"], str)]
    states = [(row, row["control_variate"]) for row in known if row["model"] == "disks"]
    return where_it_is_on(states, keys)


def _why_no_efficiency(labels: "Labels") -> list[str]:
    """Why there is no efficiency at grid points that have a load: a note for each reason."""
    from gpusim.model.capabilities import EFFICIENCY

    points = (labels.setup_at(index).point for index in product(*map(range, labels.shape)))
    reasons = dict.fromkeys(EFFICIENCY.why_not(point) for point in points if point.load)
    return [f"No efficiency: {reason}" for reason in reasons if reason]


def _print_summary_table(rows: list[Row], keys: list[str], remarks: list[str]) -> None:
    marked, notes = _marked_warnings(rows)
    labels, width = _labels(rows, keys), _width()
    # A change of step along an axis could pass for an effect of the scanned key.
    steps = {row["dt"] for row in rows if row["model"] == "disks"}
    step = [_column(rows, "dt")] if len(steps) > 1 and "dt" not in keys else []
    # Columns that stay side by side: first the run's, then each measurement with its predictions.
    groups = [[*step, _column(rows, "replicas"), *marked]]
    has_two_reservoirs = any(row.get("heat_flow_2_error") is not None for row in rows)
    tabled = IF_HELD if _are_held(rows) else TABLED_MEASUREMENTS
    for name, beside in (tabled | (HEAT_FLOWS if has_two_reservoirs else {})).items():
        known = [other for other in beside if any(row.get(other) is not None for row in rows)]
        if beside or any(row[name] is not None for row in rows):
            predicted = [Column(beside[other], _column(rows, other).cells) for other in known]
            groups.append([_column(rows, name), *predicted])

    # What does not fit goes in a second table below, which repeats the scanned keys.
    tables = [labels + groups[0] + groups[1]]
    for group in groups[2:]:
        if max(map(len, _layout(tables[-1] + group, width).split("\n"))) <= width:
            tables[-1] += group
        else:
            tables.append(labels + group)
    print(*(_layout(table, width) for table in tables), sep="\n\n", end="\n\n")
    print_notes([*_legend(rows), *remarks, *notes])


def _are_held(rows: list[Row]) -> bool:
    return any(row.get("held_velocity") is not None for row in rows)


def _labels(rows: list[Row], keys: list[str]) -> list[Column]:
    """The scanned keys' columns, which tell the rows apart."""
    return [_column(rows, key, digits_to_tell_apart((row[key] for row in rows), 6)) for key in keys]


def _marked_warnings(rows: list[Row]) -> tuple[list[Column], list[str]]:
    """A column of letters, if there are any warnings, and a note that explains each letter."""
    texts = dict.fromkeys(text for row in rows for text in row["warnings"])
    letters = ("".join(each) for size in count(1) for each in product(ascii_lowercase, repeat=size))
    marks = dict(zip(texts, letters, strict=False))
    if not marks:
        return [], []
    cells = ["".join(sorted(marks[text] for text in row["warnings"])) for row in rows]
    return [Column("warnings", cells)], [f"[{mark}] {text}" for text, mark in marks.items()]


def _width() -> int:
    return min(shutil.get_terminal_size().columns, WIDEST) if sys.stdout.isatty() else WIDEST


def print_notes(notes: list[str]) -> None:
    """Print each as a paragraph that fits the terminal."""
    for note in notes:
        print(textwrap.fill(note, _width(), subsequent_indent="    ", break_on_hyphens=False))


def _legend(rows: list[Row]) -> Iterable[str]:
    if _are_held(rows):
        if any(row.get("motion") == "turn" for row in rows):
            yield "A rotor's velocity is angular and its gas_force a torque, both anticlockwise."
        yield ERRORS_LEGEND
        if any(row.get("exact_gas_force") is not None for row in rows):
            yield "The exact prediction is for the ideal reservoir."
        return
    gammas = sorted({row["gamma"] for row in rows})
    ends = [f"{gamma:.4g}" for gamma in gammas[:1] + gammas[-1:]]
    span = " to ".join(dict.fromkeys(ends))  # one value, if they look alike
    if any(row["gamma_source"] == "measured" for row in rows):
        yield f"gamma = {span}, the measured friction given with --friction."
    else:
        yield f"gamma = {span}, the ideal reservoir's (Eq. 6). --friction sets a measured one."
    if rows and rows[0]["asymmetry_source"] == "measured":
        yield f"1st order uses the measured asymmetry, {rows[0]['asymmetry']:g}."
    motions = {row.get("motion") for row in rows}
    yield from (note for motion, note in MOTION_NOTES.items() if motion in motions)
    yield ERRORS_LEGEND
    if any("exact_velocity" in row for row in rows):
        yield "Both predictions, 1st order and exact, are for the ideal reservoir."


def _column(rows: list[Row], name: str, digits: int = 4) -> Column:
    return Column(name, [_cell(row.get(name), row.get(f"{name}_error"), digits) for row in rows])


def _cell(value: Any, error: float | None, digits: int) -> str:
    if value is None:
        return "-"
    if error is not None:
        return format_estimate(value, error)
    return f"{value:z.{digits}g}" if isinstance(value, float) else str(_flat(value))


def _layout(columns: list[Column], width: int = WIDEST) -> str:
    """Aligned text. Headings fold onto two lines if that helps it fit; nothing is ever cut."""
    lines = _align([[column.heading] for column in columns], columns)
    if lines and len(lines[0]) > width:
        lines = _align([_fold(column) for column in columns], columns)
    return "\n".join(line.rstrip() for line in lines)


def _align(headings: list[list[str]], columns: list[Column]) -> list[str]:
    strips = []
    for heading, column in zip(headings, columns, strict=True):
        width = max(map(len, heading + column.cells))
        strips.append([text.rjust(width) for text in (*heading, "-" * width, *column.cells)])
    return [GAP.join(line) for line in zip(*strips, strict=True)]


def _fold(column: Column) -> list[str]:
    """A heading's two lines: broken after the underscore that makes it narrowest, if any."""
    name = column.heading
    folds = [["", name]]
    if len(name) >= SHORTEST_FOLDED and all(len(name) > len(cell) for cell in column.cells):
        folds += [[name[:end], name[end:]] for end in range(1, len(name)) if name[end - 1] == "_"]
    return min(folds, key=lambda lines: max(map(len, lines)))


def _finite(value: Any) -> Any:
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _csv_cell(value: Any) -> Any:
    """A spreadsheet would take -a*v for a formula of its own. In brackets it is the same force."""
    is_formula = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"({value})" if is_formula else _flat(value)


def _flat(value: Any) -> Any:
    """A list or a table as the text of one cell."""
    if isinstance(value, list) and all(isinstance(item, str) for item in value):
        return " | ".join(value)
    return json.dumps(value) if isinstance(value, list | dict) else value


def _with_progress(rows: Iterable[Row], points: int) -> Iterable[Row]:
    if not sys.stderr.isatty():
        return rows
    from rich.console import Console
    from rich.progress import track

    return track(rows, "Summarizing", total=points, console=Console(stderr=True), transient=True)

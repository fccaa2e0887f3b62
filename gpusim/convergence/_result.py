"""The Dataset that `converge` returns, and what it finds, in sentences."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import xarray as xr

from gpusim import store
from gpusim.convergence._changes import CHANGES, Change
from gpusim.convergence._shifts import Shift, Verdict, free_name, judged_shifts
from gpusim.datasets import not_taken_by_constants
from gpusim.measurements import MEASUREMENTS
from gpusim.messages import format_places

UNFINISHED = "unfinished: Work remains at this point. Repeat the converge command to carry on."
MORE_DATA = "Raise replicas or duration."
MOST_BIASES_LISTED = 6  # grid points under one headline


@dataclass(frozen=True)
class _Finding:
    """What one change shows at one grid point."""

    index: tuple[int, ...]
    change: Change
    shifts: list[Shift]  # none, if either run has no estimates
    setting: float  # the changed run's value of the key that it changes

    def with_verdict(self, verdict: Verdict) -> list[Shift]:
        return [shift for shift in self.shifts if shift.verdict is verdict]

    @property
    def bias(self) -> str | None:
        """A sentence on what has moved, and one with the remedy. None if nothing has."""
        moved = [f"{each.name} by {each.in_words()}" for each in self.with_verdict(Verdict.MOVES)]
        if not moved:
            return None
        remedy = self.change.remedy.format(self.setting)
        return f"{self.change.title.capitalize()} moves {', '.join(moved)}. {remedy}."


def with_shifts(
    summary: xr.Dataset, names: list[str], changed: dict[str, xr.Dataset]
) -> xr.Dataset:
    """The scan's summary, with its shifts and their warnings.

    `names` are those of the changes, and `changed` has the summaries of those that have been begun.
    """
    scan, grid = store.scan_of(summary), summary["replicas"]
    dims, shape = (*grid.dims, free_name("change", scan)), (*grid.shape, len(names))
    has_disks = summary["model"].broadcast_like(grid).values == "disks"

    def of_changed_runs(column: str | None = None) -> np.ndarray:
        """A column, or else each run's changed key. NaN where there is nothing to compare with."""
        values = np.full(shape, np.nan)
        for name, other in changed.items():
            applies = has_disks | (not CHANGES[name].needs_disks)
            own = other[column or name].broadcast_like(other["replicas"]).values
            values[..., names.index(name)] = np.where(applies, own, np.nan)
        return values

    columns = {
        free_name("changed_to", scan): of_changed_runs(),
        free_name("changed_replicas", scan): of_changed_runs("replicas"),
    }
    for name in not_taken_by_constants(scan, MEASUREMENTS):
        value, error = (summary[each].values[..., None] for each in (name, f"{name}_error"))
        columns[f"{name}_shift"] = of_changed_runs(name) - value
        columns[f"{name}_shift_error"] = np.hypot(of_changed_runs(f"{name}_error"), error)
    variables = {name: (dims, columns[name]) for name in not_taken_by_constants(scan, columns)}
    found = summary.assign_coords({dims[-1]: names}).assign(variables)

    warnings = found["warnings"].values = summary["warnings"].copy(deep=True).values
    is_unfinished = (of_changed_runs("complete") < 1).any(axis=-1) | (len(changed) < len(names))
    for index in map(tuple, np.argwhere(is_unfinished).tolist()):
        others = (text for text in warnings[index] if not text.startswith("unfinished"))
        warnings[index] = [UNFINISHED, *others]
    for finding in _findings(found):
        warnings[finding.index] = [*warnings[finding.index], *_warnings_of(finding)]
    return found


def is_finished(found: xr.Dataset) -> bool:
    """Whether every run behind a result of `converge` is complete."""
    return all(UNFINISHED not in warnings for warnings in found["warnings"].values.flat)


def headlines(found: xr.Dataset) -> Iterator[str]:
    """For each change, its verdict on the whole scan, with the remedy. Biases come first."""
    labels = store.Labels(found)
    by_change = defaultdict(list)
    for finding in _findings(found):
        by_change[finding.change.name].append(finding)

    def at(findings: list[_Finding]) -> str:
        places = [{key: labels.at(each.index)[key] for key in labels.dims} for each in findings]
        return f" at {format_places(places)}" if labels.dims else ""

    for name in sorted(by_change, key=lambda name: not any(each.bias for each in by_change[name])):
        findings, title = by_change[name], CHANGES[name].title
        biased = [each for each in findings if each.bias]
        failed = [each for each in findings if not each.shifts]
        unclear = [each for each in findings if each.with_verdict(Verdict.UNCLEAR)]
        for finding in biased[:MOST_BIASES_LISTED]:
            yield f"{name}: BIASED{at([finding])}. {finding.bias}"
        if others := biased[MOST_BIASES_LISTED:]:
            yield f"{name}: BIASED also{at(others)}. The table says by how much."
        if failed:
            yield f"{name}: NOT CHECKED{at(failed)}. {_no_estimates(CHANGES[name])}"
        if unclear and not biased:
            shifts = [shift for each in unclear for shift in each.with_verdict(Verdict.UNCLEAR)]
            yield f"{name}: no bias found, but{at(unclear)} {_too_few(shifts)}"
        if not (biased or failed or unclear):
            yield f"{name}: no bias found. With {title}, every measurement stays within its bound."


def other_warnings(found: xr.Dataset) -> list[str]:
    """The warnings of the scan's own summary, each once. The headlines restate all the others."""
    restated = {text for finding in _findings(found) for text in _warnings_of(finding)}
    texts = (text for warnings in found["warnings"].values.flat for text in warnings)
    return [text for text in dict.fromkeys(texts) if text not in restated]


def _findings(found: xr.Dataset) -> Iterator[_Finding]:
    """One for each grid point and each change that has been run there."""
    labels = store.Labels(found)
    dim = free_name("change", labels.scan)
    settings = found[free_name("changed_to", labels.scan)].transpose(*labels.dims, dim).values
    shifts = defaultdict(list)
    for shift in judged_shifts(found):
        shifts[shift.index, shift.change.name].append(shift)
    for *place, at in np.argwhere(np.isfinite(settings)).tolist():
        index, name = tuple(place), found[dim].values[at]
        yield _Finding(index, CHANGES[name], shifts[index, name], float(settings[*index, at]))


def _warnings_of(finding: _Finding) -> Iterator[str]:
    if finding.bias:
        yield f"{finding.change.code}: {finding.bias}"
    elif not finding.shifts:
        yield f"inconclusive: {_no_estimates(finding.change)}"
    elif unclear := finding.with_verdict(Verdict.UNCLEAR):
        yield f"inconclusive: With {finding.change.title}, {_too_few(unclear)}"


def _too_few(unclear: list[Shift]) -> str:
    names = ", ".join(dict.fromkeys(shift.name for shift in unclear))
    return f"the data are too few to tell for {names}. {MORE_DATA}"


def _no_estimates(change: Change) -> str:
    return (
        f"The scan, or its run with {change.title}, has no estimates with errors. gpusim summary "
        f"says why, for scan.zarr and {change.name}.zarr."
    )

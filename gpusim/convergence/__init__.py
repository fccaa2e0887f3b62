"""`gpusim converge`: how far a scan's results depend on its step, its box and its burn-in.

A *change* is one way to run the scan again, more carefully. A measurement's *shift* is its value
in the changed run, less its value in the scan.

    _changes   makes the changed scans.
    _converge  runs them, or estimates their cost.
    _shifts    judges whether each shift is more than chance.
    _result    builds the Dataset of shifts, and words the findings and their remedies.
"""

from gpusim.convergence._changes import CHANGES
from gpusim.convergence._converge import converge, dry_run
from gpusim.convergence._result import headlines, is_finished, other_warnings
from gpusim.convergence._shifts import Shift, Verdict, judged_shifts

# All but converge are for the other packages, and may change.
__all__ = [
    "CHANGES",
    "Shift",
    "Verdict",
    "converge",
    "dry_run",
    "headlines",
    "is_finished",
    "judged_shifts",
    "other_warnings",
]

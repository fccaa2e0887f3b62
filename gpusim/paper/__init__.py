"""Runs and draws the figures of "Geometry-induced rectification for an active object".

`_reproduce` runs the scans of `_scans` into stores, and `_study` reads them back. The figures are
drawn from a `Study`, and `_report` lists the paper's `_claims` beside the values found.
"""

from gpusim.paper._report import FIGURES
from gpusim.paper._reproduce import Cost, dry_run, reproduce
from gpusim.paper._scans import QUALITIES

__all__ = ["FIGURES", "QUALITIES", "Cost", "dry_run", "reproduce"]

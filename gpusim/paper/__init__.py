"""Runs and draws the figures of "Geometry-induced rectification for an active object"."""

from gpusim.paper._report import FIGURES
from gpusim.paper._reproduce import Cost, dry_run, reproduce
from gpusim.paper._scans import QUALITIES

__all__ = ["FIGURES", "QUALITIES", "Cost", "dry_run", "reproduce"]

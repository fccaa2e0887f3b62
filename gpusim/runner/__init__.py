"""Running a scan into a store: on this machine, on several GPUs or on a Dask cluster."""

from gpusim.runner._estimate import Estimate, dry_run
from gpusim.runner._run import run

__all__ = ["Estimate", "dry_run", "run"]

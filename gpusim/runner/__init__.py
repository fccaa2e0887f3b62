"""Running a scan into a store: on this machine, on several GPUs or on a Dask cluster."""

from gpusim.runner._devices import Devices
from gpusim.runner._estimate import Estimate, dry_run
from gpusim.runner._run import check_backend, run

# Devices and check_backend are for the other packages, and may change.
__all__ = ["Devices", "Estimate", "check_backend", "dry_run", "run"]

"""A paragraph for a paper's methods, from a store alone."""

import logging

import xarray as xr

from gpusim import store
from gpusim.analysis import Grid
from gpusim.errors import GpusimError
from gpusim.methods import _model, _procedure
from gpusim.options import PathLike

log = logging.getLogger("gpusim")


def paragraph(data: xr.Dataset | PathLike) -> str:
    """The methods of a store, in prose. It describes just the grid points with measurements."""
    grid = Grid(data)
    runs = [run for run in map(_procedure.run_of, grid.points()) if run.replicas]
    if not runs:
        raise GpusimError("The store holds no measurements to describe. Repeat the run command.")
    if store.completeness(grid.data) < 1:
        log.warning("The store is unfinished. The paragraph describes what it holds so far.")
    points = [run.setup.point for run in runs]
    return " ".join([*_model.sentences(points), *_procedure.sentences(grid, runs)])

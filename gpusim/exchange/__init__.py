"""Results on their way elsewhere: several stores as one, and netCDF files."""

from gpusim.exchange._merge import merge
from gpusim.exchange._netcdf import export

__all__ = ["export", "merge"]

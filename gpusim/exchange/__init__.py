"""Results on their way elsewhere: several stores as one, and netCDF files."""

from gpusim.exchange._merge import merge
from gpusim.exchange._netcdf import export, netcdf_path

# netcdf_path is for the command line, and may change.
__all__ = ["export", "merge", "netcdf_path"]

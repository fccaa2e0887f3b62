"""Results on their way elsewhere: several stores merged into one, and netCDF files (`_netcdf`).

A merge's *inputs* are stores or datasets. Their grid points that have the same physics are
*pooled*: their replicas become those of one grid point. `_merge` works through, in this order,
    _same_physics  which input points are the same, however their scans spell them.
    _pooling       which of their replicas and fields are kept, so that none counts twice.
    _union         the one scan whose grid holds all the pooled points.
and then copies the results into a new store.
"""

from gpusim.exchange._merge import merge
from gpusim.exchange._netcdf import export, netcdf_path

# netcdf_path is for the command line, and may change.
__all__ = ["export", "merge", "netcdf_path"]

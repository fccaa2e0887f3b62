"""Where results came from."""

import json

import numpy as np
import xarray as xr

from gpusim import store


def seeds_of(data: xr.Dataset) -> list[int]:
    """A store has one, a join by xarray one for each part, and a merged store a list."""
    seeds = data.attrs.get("seeds", data.get("seed", store.scan_of(data).seed))
    seeds = json.loads(seeds) if isinstance(seeds, str) else seeds  # netCDF holds the list as text
    return [int(seed) for seed in np.unique(seeds) if seed == seed]  # a join pads with NaN

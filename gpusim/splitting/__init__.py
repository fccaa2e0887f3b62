"""Run times of a body that rarely reverses, from an ensemble that is split along v."""

from gpusim.splitting._caveats import UNFINISHED
from gpusim.splitting._reversals import reversals, saved_reversals

# All but reversals are for the other packages, and may change.
__all__ = ["UNFINISHED", "reversals", "saved_reversals"]

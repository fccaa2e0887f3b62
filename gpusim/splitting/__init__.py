"""Run times of a body that rarely reverses, from an ensemble that is split along v."""

from gpusim.splitting._run import reversals, saved_reversals
from gpusim.splitting._warnings import UNFINISHED

# All but reversals are for the other packages, and may change.
__all__ = ["UNFINISHED", "reversals", "saved_reversals"]

"""One replica, simulated again to show its gas."""

from gpusim.replay._dataset import trajectory
from gpusim.replay._frames import Frame, frames_of, wrap
from gpusim.replay._gsd import write_gsd
from gpusim.replay._origin import MOST_REPLICAS
from gpusim.replay._selection import is_store, select_point
from gpusim.replay._stored import StoredReplica

# All but trajectory are for the other packages, and may change.
__all__ = [
    "MOST_REPLICAS",
    "Frame",
    "StoredReplica",
    "frames_of",
    "is_store",
    "select_point",
    "trajectory",
    "wrap",
    "write_gsd",
]

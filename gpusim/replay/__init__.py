"""One replica, simulated again to show its gas."""

from gpusim.replay._frames import Frame, frames_of, wrap
from gpusim.replay._stored import MOST_REPLICAS, StoredReplica, is_store, select_point
from gpusim.replay._trajectory import trajectory, write_gsd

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

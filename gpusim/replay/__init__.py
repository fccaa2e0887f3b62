"""A *replay*: one stored replica, simulated again with the same random numbers to show its gas.

A store keeps only the body's samples. `_stored` finds a replica's random numbers, and checks the
replay against those samples. `_frames` runs it, and notes the body and every disk at chosen steps,
the *frames*. `_trajectory` turns the frames into a Dataset or a GSD file.
"""

from gpusim.replay._frames import ReplayFrame, frames_of, wrap
from gpusim.replay._stored import MOST_REPLICAS, StoredReplica, is_store, select_point
from gpusim.replay._trajectory import trajectory, write_gsd

# All but trajectory are for the other packages, and may change.
__all__ = [
    "MOST_REPLICAS",
    "ReplayFrame",
    "StoredReplica",
    "frames_of",
    "is_store",
    "select_point",
    "trajectory",
    "wrap",
    "write_gsd",
]

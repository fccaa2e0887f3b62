"""What every loop that drives a backend needs: a checked backend, a way to stop, and progress."""

from gpusim.execution._progress import Progress
from gpusim.execution._safe_backend import CheckedBackend, joined, smaller_batch
from gpusim.execution._stop import CARRY_ON, ENDING_SIGNALS, Grace, OverdueError, Stop

__all__ = [
    "CARRY_ON",
    "ENDING_SIGNALS",
    "CheckedBackend",
    "Grace",
    "OverdueError",
    "Progress",
    "Stop",
    "joined",
    "smaller_batch",
]

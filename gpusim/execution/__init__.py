"""What every loop that drives a backend needs: those of a run, of splitting and of a replay.

Such a loop advances a `CheckedBackend` (`_safe_backend`) in calls of about a second. Between two
calls it tells its `Progress` (`_progress`), and asks its `Stop` (`_stop`) whether a signal or the
time limit has come. A `Grace` ends a call that goes on too long after that.
"""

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

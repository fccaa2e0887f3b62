"""How large and how long jobs are, for a kind of worker and this machine's memory."""

import math
from collections.abc import Hashable, Iterable

from gpusim.backends.hardware import replicas_in_memory, usable_memory
from gpusim.model import Setup
from gpusim.runner._engine import WorkerInfo
from gpusim.runner._pool import LANES

SHORTEST_JOB_SECONDS = 0.02
# Samples in memory, for each worker. A GPU needs many more replicas at once to be full.
OPEN_VALUES, GPU_OPEN_VALUES = 2**24, 2**26
BYTES_FOR_A_VALUE = 256  # on its way to the store, with room to spare


class Sizes:
    def __init__(
        self,
        worker_info: WorkerInfo,
        families: dict[Hashable, Setup],
        pool_seconds: float,
        checkpoint_interval: float,
    ) -> None:
        self._on_device, self._is_gpu = dict(worker_info.batch_replicas), worker_info.has_own_memory
        self._in_memory = {
            kind: replicas_in_memory(setup.state_bytes) for kind, setup in families.items()
        }
        self._values_in_memory = usable_memory() // BYTES_FOR_A_VALUE
        # A GPU's job lasts until a checkpoint is due, since its states come back when it ends.
        longest = math.inf if self._is_gpu else pool_seconds
        share = 0.75 if self._is_gpu else 0.25
        self.job_seconds = min(longest, max(share * checkpoint_interval, SHORTEST_JOB_SECONDS))
        # A kill loses the jobs in flight as well as what has come back since the last commit.
        self.commit_seconds = checkpoint_interval - self.job_seconds

    def share(self, replicas: int, workers: int) -> int:
        """The most for a job. A GPU runs its lanes at once, so each covers the other's pauses."""
        return math.ceil(replicas / (workers * (LANES if self._is_gpu else 1)))

    def batch_replicas(self, workers: int) -> dict[Hashable, int]:
        """Every worker's states pass through this process."""
        return {
            kind: max(min(replicas, self._in_memory[kind] // workers), 1)
            for kind, replicas in self._on_device.items()
        }

    def limit_batches(self, families: Iterable[Hashable], replicas: int) -> None:
        """From now on, a batch of these families has at most so many replicas."""
        for kind in families:
            self._on_device[kind] = min(self._on_device[kind], replicas)

    def open_values(self, workers: int) -> int:
        wanted = workers * (GPU_OPEN_VALUES if self._is_gpu else OPEN_VALUES)
        return min(wanted, self._values_in_memory)

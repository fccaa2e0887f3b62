"""What the cpu and cuda backends have in common."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

import numpy as np

from gpusim import control
from gpusim.backends.base import Ensemble, Segment, Snapshot
from gpusim.backends.batch import Batch, Request
from gpusim.backends.hardware import default_threads
from gpusim.backends.schemes import HardDisks, choose_scheme, scheme_of, table_needed
from gpusim.errors import GpusimError
from gpusim.model import Setup

DISKS_WORTH_A_THREAD = 20_000


class CompiledBackend:
    """Starts replicas on the host's threads, and sorts requests into batches."""

    state_format = "grid-1"

    def __init__(self, threads: int | None = None) -> None:
        self.threads = threads or default_threads()
        self._pool = ThreadPoolExecutor(self.threads, thread_name_prefix="gpusim")

    def start(self, setup: Setup, first_replica: int, count: int) -> Ensemble:
        scheme = choose_scheme(setup)
        shares = min(self.threads, 1 + count * setup.point.disks_held // DISKS_WORTH_A_THREAD)

        def start_share(rows: slice) -> dict[str, np.ndarray]:
            return scheme.start(setup, first_replica + rows.start, rows.stop - rows.start)

        # A single share need not queue behind the kernels that are running.
        mapper = self._pool.map if shares > 1 else map
        parts = list(mapper(start_share, split(slice(0, count), shares)))
        state = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        return Ensemble(setup, first_replica, 0, state)

    def prepare_tables(self, requests: Sequence[Request]) -> None:
        setups = (ensemble.setup for ensemble, _ in requests)
        control.prepare(filter(table_needed, setups), self.threads)

    def snapshot(self, ensemble: Ensemble) -> Snapshot:
        scheme = scheme_of(ensemble)
        if not isinstance(scheme, HardDisks):
            raise GpusimError('The ideal reservoir has no disks. Set "model" to "disks".')
        return scheme.snapshot(ensemble.setup, ensemble.state)

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)


def advance_in_groups(
    requests: Sequence[Request],
    group_of: Callable[[Ensemble], Hashable],
    compute: Callable[[list[list[Request]]], list[Batch]],
) -> list[Segment]:
    """Compute a batch for each group of requests, and return segments in the requests' order."""
    groups: dict[Hashable, list[int]] = defaultdict(list)
    for index, (ensemble, _) in enumerate(requests):
        groups[group_of(ensemble)].append(index)
    batches = compute([[requests[index] for index in group] for group in groups.values()])
    segments = {
        index: segment
        for group, batch in zip(groups.values(), batches, strict=True)
        for index, segment in zip(group, batch.segments(), strict=True)
    }
    return [segments[index] for index in range(len(requests))]


def split(rows: slice, shares: int) -> list[slice]:
    """At most so many nearly equal, non-empty parts."""
    bounds = np.linspace(rows.start, rows.stop, min(shares, rows.stop - rows.start) + 1)
    return [slice(*pair) for pair in pairwise(bounds.round().astype(int).tolist())]

"""A reservoir's table of the expected impulse Q, solved once and kept in memory and on disk.

A kick's innovation is Q after the kick, less the mean of Q over all possible kicks. A table has
three parts:

- `after_kick` is Q, over (x, y, vx, vy).
- `before_kick` is the exact Gaussian mean of Q's interpolation, over a kick about each velocity.
- `at_rest` is Q for a disk at rest, over (x, y). It serves far from the body.
"""

import hashlib
import math
import threading
from collections import defaultdict
from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import accumulate
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpusim.control._nodes import Floats, TableMesh, mesh_of
from gpusim.kernels.cache import cache_folder, read_checked, write_checked
from gpusim.kernels.control.table import FAR_CELLS, VELOCITY_NODES
from gpusim.model import Point

SPEEDS = np.linspace(-3.4, 3.4, VELOCITY_NODES)  # along vx and vy, in a disk's thermal speed
SPEED_CELL = float(SPEEDS[1] - SPEEDS[0])
TABLES_AT_ONCE = 8  # of about 17 MB, in one call of a backend

# One for each mesh, so that two threads can solve for two tables, and never do for the same.
_locks: dict[TableMesh, threading.Lock] = defaultdict(threading.Lock)


@dataclass(frozen=True, eq=False)
class Table:
    """The three parts of a table in one array, as the kernels read it [thermal impulses]."""

    mesh: TableMesh
    kick_cells: float  # a kick's standard deviation, in cells of velocity
    flat: NDArray[np.float32]
    starts: dict[str, int]  # of each part in `flat`; see kernels.control.table

    def part(self, name: str) -> NDArray[np.float32]:
        """ "after_kick", "before_kick" or "at_rest", as a view with its own shape."""
        shape = (FAR_CELLS, FAR_CELLS) if name == "at_rest" else _shape(self.mesh)
        return self.flat[self.starts[name] :][: math.prod(shape)].reshape(shape)


class TableKey(NamedTuple):
    """All that a table depends on. It is equal for reservoirs that share one."""

    mesh: TableMesh
    kick_cells: float


def table_key(own: Point, dt: float) -> TableKey:
    """The key for a grid point in one of its reservoirs, with the step `dt` [time].

    A kick's size is rounded to two digits, so that similar steps share a table.
    """
    kick = math.sqrt(-math.expm1(-2 * own.gamma_th * dt / own.disk_mass))
    return TableKey(mesh_of(own), float(np.float32(f"{kick / SPEED_CELL:.2g}")))


def table_of(key: TableKey) -> Table:
    """The table with this key, which is solved if it is neither in memory nor on disk."""
    with _locks[key.mesh]:
        return _table(*key)


@lru_cache(maxsize=2 * TABLES_AT_ONCE)  # for two calls in flight
def _table(mesh: TableMesh, kick_cells: float) -> Table:
    impulse = _expected_impulse(mesh).astype(np.float64)
    chances = _kick_chances(kick_cells)
    parts = {
        "at_rest": _in_far_cells(mesh, impulse[..., VELOCITY_NODES // 2, VELOCITY_NODES // 2]),
        "after_kick": impulse,
        "before_kick": chances @ impulse @ chances.T,
    }
    sizes = [part.size for part in parts.values()]
    starts = dict(zip(parts, accumulate(sizes[:-1], initial=0), strict=True))
    flat = np.concatenate(list(parts.values()), axis=None, dtype=np.float32)
    return Table(mesh, kick_cells, flat, starts)


def _in_far_cells(mesh: TableMesh, at_rest: Floats) -> Floats:
    """Q at the mesh's nodes, interpolated linearly to FAR_CELLS equal cells along each axis."""
    for number, axis in enumerate(mesh.axes):
        resample = partial(np.interp, axis.middles(FAR_CELLS), axis.nodes)
        at_rest = np.apply_along_axis(resample, number, at_rest)
    return at_rest


def _shape(mesh: TableMesh) -> tuple[int, ...]:
    return *(len(axis.nodes) for axis in mesh.axes), VELOCITY_NODES, VELOCITY_NODES


def _kick_chances(spread: float) -> Floats:
    """For a kick about each node of velocity, the exact mean of each node's weight.

    The weights are those of linear interpolation. `spread` is the kick's standard deviation in
    cells.
    """
    gaps = (np.arange(VELOCITY_NODES)[:, None] - np.arange(VELOCITY_NODES)) / spread
    below = np.vectorize(math.erfc)(-gaps / math.sqrt(2)) / 2
    # The mean of max(place - node, 0), of which a clamped linear interpolation is a sum.
    ramps = spread * (gaps * below + np.exp(-(gaps**2) / 2) / math.sqrt(math.tau))
    share_beyond = -np.diff(ramps)  # the weight of all the nodes above each
    return -np.diff(share_beyond, prepend=1, append=0)


def _expected_impulse(mesh: TableMesh) -> NDArray[np.float16]:
    """Q from the cache on disk, or else solved and then kept there.

    Half precision is plenty, and keeps a scan over many shapes from filling the disk.
    """
    sources = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    name = hashlib.sha256(sources + repr(mesh).encode()).hexdigest()[:24]
    folder = cache_folder()
    path = folder / f"table-{name}" if folder else None
    if path and (content := read_checked(path)):
        return np.frombuffer(content, np.float16).reshape(_shape(mesh))
    from gpusim.control._solver import solve  # SciPy's sparse matrices are slow to import

    # Should the solver ever break down, a table of zeros does no harm.
    impulse = np.nan_to_num(solve(mesh, SPEEDS), posinf=0, neginf=0).astype(np.float16)
    if path:
        write_checked(path, impulse.tobytes())
    return impulse

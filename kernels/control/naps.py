"""The surprises in sleepers' jumps.

Their entries in the table are seldom in a processor's cache. So they are asked for, noted in a
backlog, and read later. The sums are integers, which makes the delay change no bit.
"""

from typing import NamedTuple

from numpy import float32, int32, uint32

from gpusim.kernels.control.sums import add_sums, weight_cell, weighted
from gpusim.kernels.control.surprise import nap_entries, nap_surprise, place_of
from gpusim.kernels.control.table import Control, Pair, in_reach
from gpusim.kernels.jit import device
from gpusim.kernels.physics.collisions import DiskState
from gpusim.kernels.portable import prefetch
from gpusim.kernels.records import Array, Record


class Backlog(NamedTuple):
    """Working space, of any length."""

    rows: Array  # (nap, 4): three entries, and the cell of the weights
    length: Array  # just one, which starts at 0


@device
def note_nap(
    point: Record,
    nap: Record,
    control: Control,
    body: Record,
    sleeper: DiskState,
    normals: tuple[Pair, Pair],
    backlog: Backlog,
) -> None:
    """For the jump that a sleeper is about to make. See `sleep.levels`."""
    (x, y), vx, vy = place_of(sleeper, int32(body.position)), sleeper[2], sleeper[3]
    place, (a, b) = (x + nap.coast * vx, y + nap.coast * vy), normals
    if not in_reach(control.layout, place):
        return
    retention, kick = point.retention * nap.retention, point.retention * nap.kick
    centre = retention * vx - float32(body.velocity), retention * vy
    shift = nap.drag * a[0] + nap.spread * b[0], nap.drag * a[1] + nap.spread * b[1]
    entries = nap_entries(control, place, centre, shift, (kick * a[0], kick * a[1]))
    prefetch(control.values, entries[0])
    prefetch(control.values, entries[1])
    prefetch(control.values, entries[2])
    rows, row = backlog.rows, uint32(backlog.length[0])
    rows[row, 0], rows[row, 1], rows[row, 2] = entries
    rows[row, 3], backlog.length[0] = weight_cell(control, float32(body.velocity)), row + 1
    if row + 1 == len(rows):
        clear_backlog(control, body, backlog)


@device
def clear_backlog(control: Control, body: Record, backlog: Backlog) -> None:
    rows = backlog.rows
    for row in range(backlog.length[0]):
        surprise = nap_surprise(control.values, rows[row, 0], rows[row, 1], rows[row, 2])
        add_sums(body, weighted(control, rows[row, 3], surprise))
    backlog.length[0] = 0

"""The innovations in sleepers' jumps.

Their entries in the table are seldom in a processor's cache. So they are asked for, noted in a
backlog, and read later. The sums are integers, which makes the delay change no bit.
"""

from typing import NamedTuple

from numpy import uint32

from gpusim.kernels.arguments import System
from gpusim.kernels.bodies.slider import pose_of
from gpusim.kernels.control.innovation import place_of, sleep_entries, sleep_innovation
from gpusim.kernels.control.sums import add_sums, weight_cell, weighted
from gpusim.kernels.control.table import Control, Pair, in_reach
from gpusim.kernels.jit import device
from gpusim.kernels.physics.motion import Disk
from gpusim.kernels.portable import prefetch
from gpusim.kernels.records import Array, Record


class Backlog(NamedTuple):
    """Working space, of any length."""

    rows: Array  # (sleep, 4): three entries, and the cell of the weights
    length: Array  # just one, which starts at 0


@device
def note_sleep(
    system: System,
    control: Control,
    replica: Record,
    propagator: Record,
    sleeper: Disk,
    normals: tuple[Pair, Pair],
    backlog: Backlog,
) -> None:
    """For the jump that a sleeper is about to make. `sleep.levels` defines the normals a and b."""
    point, pose, (a, b) = system.point, pose_of(system, replica), normals
    x, y = place_of(sleeper, pose)
    place = x + propagator.coast * sleeper.vx, y + propagator.coast * sleeper.vy
    if not in_reach(control.layout, place):
        return
    retention, kick = point.retention * propagator.retention, point.retention * propagator.kick
    centre = retention * sleeper.vx - pose.vx, retention * sleeper.vy
    drag, spread = propagator.drag, propagator.spread
    shift = drag * a[0] + spread * b[0], drag * a[1] + spread * b[1]
    entries = sleep_entries(control, place, centre, shift, (kick * a[0], kick * a[1]))
    prefetch(control.values, entries[0])
    prefetch(control.values, entries[1])
    prefetch(control.values, entries[2])
    rows, row = backlog.rows, uint32(backlog.length[0])
    rows[row, 0], rows[row, 1], rows[row, 2] = entries
    rows[row, 3] = weight_cell(control, pose.vx)
    backlog.length[0] = row + 1
    if row + 1 == len(rows):
        clear_backlog(control, replica, backlog)


@device
def clear_backlog(control: Control | None, replica: Record, backlog: Backlog) -> None:
    if control is None:
        return
    rows = backlog.rows
    for row in range(backlog.length[0]):
        innovation = sleep_innovation(control.values, rows[row, 0], rows[row, 1], rows[row, 2])
        add_sums(replica, weighted(control, rows[row, 3], innovation))
    backlog.length[0] = 0

"""The innovations in sleepers' jumps.

Their entries in the table are seldom in a processor's cache. So they are asked for, noted in a
backlog, and read later. The sums are integers, which makes the delay change no bit.
"""

from typing import NamedTuple

from numpy import uint32

from gpusim.kernels import bodies
from gpusim.kernels.arguments import System
from gpusim.kernels.control.innovation import above_mean, sleep_entries
from gpusim.kernels.control.sums import add_sums, weight_cell, weighted
from gpusim.kernels.control.table import ZERO, Control, in_reach
from gpusim.kernels.jit import device
from gpusim.kernels.physics.motion import Disk, Pair, along_axes, from_centre, velocity_at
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
    layout, body, (a, b) = control.layout, bodies.frame_in_flight(system, replica), normals
    x, y = from_centre(body, sleeper)
    apart = x + propagator.coast * sleeper.vx, y + propagator.coast * sleeper.vy
    if not in_reach(layout, apart):
        return
    # Where it wakes, and its velocity there once it is damped: their means, and their changes.
    place, drag, spread = along_axes(body, apart[0], apart[1]), propagator.drag, propagator.spread
    shift = along_axes(body, drag * a[0] + spread * b[0], drag * a[1] + spread * b[1])
    retention = system.point.retention * propagator.retention
    body_vx, body_vy = velocity_at(body, apart)
    centre = along_axes(body, retention * sleeper.vx - body_vx, retention * sleeper.vy - body_vy)
    strength = system.point.retention * propagator.kick
    kick = along_axes(body, strength * a[0], strength * a[1])
    entries = sleep_entries(control, place, centre, shift, kick)
    prefetch(control.values, entries[0])
    prefetch(control.values, entries[1])
    prefetch(control.values, entries[2])
    rows, row = backlog.rows, uint32(backlog.length[0])
    rows[row, 0], rows[row, 1], rows[row, 2] = entries
    rows[row, 3] = weight_cell(control, body, ZERO)
    backlog.length[0] = row + 1
    if row + 1 == len(rows):
        clear_backlog(control, replica, backlog)


@device
def clear_backlog(control: Control | None, replica: Record, backlog: Backlog) -> None:
    if control is None:
        return
    rows, values = backlog.rows, control.values
    for row in range(backlog.length[0]):
        innovation = above_mean(values[rows[row, 0]], values[rows[row, 1]], values[rows[row, 2]])
        add_sums(replica, weighted(control, rows[row, 3], innovation))
    backlog.length[0] = 0

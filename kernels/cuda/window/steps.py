"""One window, from its forecast to the end of its last step. `cuda.window` lists the stages.

Each step of the replay goes:

1. The first lane, which owns the body, begins the body's step.
2. If the body may leave its margin, it gets a new one, and the disks near that join the replay.
3. The replayed disks are kicked, and their collisions are taken.
4. The first lane ends the body's step.

Throughout, `kicks` counts the window's steps that have begun.
"""

from typing import NamedTuple

from numpy import float32, int32, int64, uint32

from gpusim.kernels import records
from gpusim.kernels.arguments import System
from gpusim.kernels.bodies.answers import Bounds, Region
from gpusim.kernels.cuda import warp
from gpusim.kernels.cuda.constants import LANES, ONE
from gpusim.kernels.cuda.toolkit import array_at, launch_memory
from gpusim.kernels.cuda.window.collision_loop import concerns_body, take_collisions
from gpusim.kernels.cuda.window.forecast import draw_headings, forecast, keep_headings
from gpusim.kernels.cuda.window.kick_backlog import count_noted, note_kicks, reach_of
from gpusim.kernels.cuda.window.pair_list import (
    cost_of_all_pairs,
    has_all_pairs,
    list_all_pairs,
    list_neighbours,
)
from gpusim.kernels.cuda.window.replay import (
    add_listed_to_replay,
    add_region_to_replay,
    everywhere,
    keep_replayed,
    kick,
)
from gpusim.kernels.cuda.window.workspace import REPLAYED, StepWindow, WindowWorkspace, empty_lists
from gpusim.kernels.jit import device
from gpusim.kernels.physics.motion import Disk, separation
from gpusim.kernels.physics.step import begin_step, body_bounds, end_step
from gpusim.kernels.records import Record

# A margin allows for this many times the body's present speed. It changes no result.
SPEEDING_UP = float32(1.25)
NO_MARGIN = float32(-1)  # a length that the body is always beyond


class BodyMargin(NamedTuple):
    """A square in which the body may move, like the skin of a Verlet list.

    While the body's centre is within `length` of (x, y) along both axes, every disk that can hit it
    or count for the control variate is replayed.
    """

    x: int32
    y: int32
    length: float32


@device
def run_window(
    system: System,
    replica: Record,
    layout: Record,
    work: WindowWorkspace,
    window: StepWindow,
    budget: int32,
) -> None:
    """Advance a replica by one window. A pause or a halt ends it early, perhaps within a step."""
    point, reservoirs = system.point, system.reservoirs
    # If the last launch ended within this step, its kicks are given: none is left to forecast.
    is_resumed = replica.spent > 0
    ahead = StepWindow(window.stream, window.first_step, uint32(0) if is_resumed else window.steps)
    empty_lists(work)
    draw_headings(point, reservoirs, work, ahead)
    is_too_long = forecast(point, reservoirs, work, ahead)
    warp.meet()
    if is_too_long | is_resumed:
        list_all_pairs(work)
    else:
        list_neighbours(point, reservoirs, layout, work)
        if not has_all_pairs(layout, work):
            add_listed_to_replay(work)
    warp.meet()
    kicks = _replay(system, replica, layout, work, window, budget)
    if replica.step < window.first_step + int64(window.steps):  # the forecast has gone too far
        add_region_to_replay(point, reservoirs, work, window, everywhere(), kicks)
    keep_replayed(work)
    keep_headings(point, reservoirs, work, min(kicks, ahead.steps))
    warp.meet()
    if warp.is_first_lane() & has_all_pairs(layout, work):
        replica.budget -= int64(kicks) * cost_of_all_pairs(point)


@device
def must_stop(replica: Record) -> bool:
    """Whether a replica has spent this launch's budget, or has been halted."""
    return bool((replica.budget <= 0) | (replica.status != records.OK))


@device
def _replay(
    system: System,
    replica: Record,
    layout: Record,
    work: WindowWorkspace,
    window: StepWindow,
    budget: int32,
) -> uint32:
    """Take a window's steps, or as many as the replica may. Returns how many have begun.

    A last pass kicks no disk, and only counts the kicks still noted for the control variate.
    A second copy of that code might round differently.
    """
    point, reservoirs = system.point, system.reservoirs
    margin = BodyMargin(int32(0), int32(0), NO_MARGIN)
    kicks, noted = uint32(0), uint32(0)
    is_over, is_resumed = False, replica.spent > 0
    while True:
        to_kick = uint32(0)
        if not is_over:
            warp.meet()
            if warp.is_first_lane() & (not is_resumed):
                begin_step(system, replica)
            warp.meet()
            body, is_all = body_bounds(system, replica), has_all_pairs(layout, work)
            if is_all | _leaves_margin(body, margin):
                margin = _new_margin(body, uint32(window.steps - kicks))
                region = everywhere() if is_all else _region_of(system, body, margin)
                add_region_to_replay(point, reservoirs, work, window, region, kicks)
            to_kick = uint32(0) if is_resumed else work.counts[REPLAYED]
        noted, may_hit = _kick_replayed(
            system, replica, layout, work, window, kicks, to_kick, noted, is_over
        )
        if is_over:
            return kicks
        kicks = uint32(kicks + ONE)
        warp.meet()
        take_collisions(system, replica, layout, work, window, kicks, may_hit | is_resumed, budget)
        if warp.is_first_lane() and (replica.spent == 0) & (replica.status == records.OK):
            end_step(system, replica)
        warp.meet()
        is_over = (kicks == window.steps) | must_stop(replica)


@device
def _leaves_margin(body: Bounds, margin: BodyMargin) -> bool:
    """Whether the body's flight in this step can take its centre out of the margin."""
    along_x = abs(separation(body.x, margin.x)) + abs(body.vx)
    along_y = abs(separation(body.y, margin.y)) + abs(body.vy)
    return bool(max(along_x, along_y) > margin.length)


@device
def _new_margin(body: Bounds, steps_left: uint32) -> BodyMargin:
    """A margin about the body's present place, which should last for the rest of the window."""
    speed = max(abs(body.vx), abs(body.vy))
    return BodyMargin(body.x, body.y, SPEEDING_UP * float32(steps_left) * speed)


@device
def _region_of(system: System, body: Bounds, margin: BodyMargin) -> Region:
    """The region in which disks matter to the body, wherever it is within its margin."""
    reach_x, reach_y = reach_of(system.control, system.reservoirs)
    half_width, half_height = max(body.half_width, reach_x), max(body.half_height, reach_y)
    return Region(margin.x, margin.y, half_width + margin.length, half_height + margin.length)


@device
def _kick_replayed(
    system: System,
    replica: Record,
    layout: Record,
    work: WindowWorkspace,
    window: StepWindow,
    given: uint32,
    count: uint32,
    noted: uint32,
    is_over: bool,
) -> tuple[uint32, bool]:
    """Kick the first `count` replayed disks, which have had `given` kicks in this window.

    Returns how many kicks are now noted for the control variate, and whether any disk that this
    lane has kicked `concerns_body`.
    """
    notes = array_at(launch_memory(), layout.notes, float32)
    start, zero, may_hit = uint32(0), float32(0), False
    while True:
        most = uint32(0) if is_over else LANES  # notes that may wait, and leave room for 32 more
        noted = count_noted(system, system.control, replica, notes, noted, most)
        if start >= count:
            return noted, may_hit
        index, disk = uint32(start + warp.own_lane()), uint32(0)
        before, noise = Disk(int32(0), int32(0), zero, zero), (zero, zero)
        if index < count:
            disk = uint32(work.replayed[index])
            before, noise, after = kick(system.point, system.reservoirs, work, window, disk, given)
            may_hit |= concerns_body(system, replica, after)
        is_kicked = bool(index < count)
        noted = note_kicks(
            system, system.control, replica, notes, noted, is_kicked, disk, before, noise
        )
        start = uint32(start + LANES)

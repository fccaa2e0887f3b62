"""Waking points, and choosing their next naps."""

import math

from numpy import float32, float64, int32, int64, uint32

from gpusim.kernels.control.naps import Backlog, note_nap
from gpusim.kernels.control.table import Control
from gpusim.kernels.flight.gas import get_disk
from gpusim.kernels.jit import device
from gpusim.kernels.physics.motion import thermostat
from gpusim.kernels.portable import (
    Lanes,
    as_floats,
    as_integers,
    counting_from,
    load,
    width,
    wrapped,
)
from gpusim.kernels.records import BOX, Array, Record
from gpusim.kernels.sleep.crowd import Crowd, Members, append_members, load_members, store_members
from gpusim.kernels.sleep.noise import Noise, normals_at, reserve


@device
def deepest_due(point: Record, body: Record, levels: Array) -> uint32:
    """The deepest level whose nap ends now, or whose leash the body is about to leave."""
    step, heading_for = body.step, body.position + int64(body.velocity)
    due = uint32(0)
    while due < point.deepest_level:
        level = levels[uint32(due + 1)]
        on_leash = (level.leash_low <= heading_for) & (heading_for <= level.leash_high)
        if on_leash & (step & ((2 << due) - 1) != 0):
            break
        due = uint32(due + 1)
    return due


@device
def wake(
    point: Record,
    control: Control,
    naps: Array,
    body: Record,
    levels: Array,
    due: uint32,
    stack: Crowd,
    woken: Crowd,
    noise: Noise,
    backlog: Backlog,
) -> None:
    """Copy the points of levels `due` to 0 into `woken`, brought up to the present step."""
    bottom, depth = levels[due].first, due
    while depth > 0:
        first, end = levels[depth].first, levels[uint32(depth - 1)].first
        slept, part = (body.step - levels[depth].since if first < end else 0), depth
        source, shift = stack, 0
        # A nap cut short is taken as a sum of powers of two.
        while slept:
            if slept >> part:
                for start in range(first, end, width()):
                    count = min(end - start, width())
                    draw = reserve(point, body, noise, count)
                    if part <= control.layout.deepest_level:
                        for lane in range(count):
                            sleeper = get_disk(source, uint32(start - shift + lane))
                            normals = normals_at(noise, uint32(draw + lane))
                            note_nap(point, naps[part], control, body, sleeper, normals, backlog)
                    members = _jump(naps[part], load_members(source, start - shift), noise, draw)
                    store_members(woken, start - bottom, members)
                slept, source, shift = slept - (1 << part), woken, bottom
            part = uint32(part - 1)
        depth = uint32(depth - 1)
    for start in range(levels[0].first, int64(point.disks), width()):
        store_members(woken, start - bottom, load_members(stack, start))


@device
def _jump(nap: Record, members: Members, noise: Noise, draw: int) -> Members:
    """The exact joint law of position and velocity after a whole nap's steps."""
    x, y, vx, vy, label = members
    kick_x, kick_y = load(noise.kick_x, draw), load(noise.kick_y, draw)
    travel_x = nap.coast * vx + nap.drag * kick_x + nap.spread * load(noise.spread_x, draw)
    travel_y = nap.coast * vy + nap.drag * kick_y + nap.spread * load(noise.spread_y, draw)
    vx = thermostat(vx, kick_x, nap.retention, nap.kick)
    vy = thermostat(vy, kick_y, nap.retention, nap.kick)
    return _carried(x, travel_x), _carried(y, travel_y), vx, vy, label


@device
def _carried(position: Lanes, travel: Lanes) -> Lanes:
    """In two parts, because a weakly damped point may go round the box."""
    coarse = as_integers(travel * float32(2.0**-16))
    fine = as_integers(travel - as_floats(coarse) * float32(2.0**16))
    return wrapped(position + coarse * 2**16 + fine)


@device
def put_to_sleep(
    point: Record, naps: Array, body: Record, levels: Array, due: uint32, stack: Crowd, woken: Crowd
) -> None:
    """Put the woken points back, each on the deepest level up to `due` that is safe for it."""
    height, depth = levels[due].first, due
    while depth > 0:
        nap, level, above = naps[depth], levels[depth], levels[uint32(depth + 1)]
        ahead = float32(0.5) * nap.body_coast * float32(body.velocity)
        centre, slack = body.position + int64(ahead), abs(ahead) + nap.body_wander
        level.first, level.since = height, body.step
        level.leash_low = max(centre - int64(slack), above.leash_low)
        level.leash_high = min(centre + int64(slack), above.leash_high)
        reach = slack + nap.body_recoil + point.half_width
        height = _sift(point, nap, int32(centre), reach, woken, stack, height)
        depth = uint32(depth - 1)
    levels[0].first = height
    for start in range(height, int64(point.disks), width()):
        store_members(stack, start, load_members(woken, start - height))


@device
def _sift(
    point: Record,
    nap: Record,
    centre: int32,
    reach: float32,
    woken: Crowd,
    stack: Crowd,
    height: int,
) -> int:
    """Move the points that can take this nap onto the stack, and return its new height."""
    half_coast, needed = float32(0.5) * nap.coast, nap.square_clearance
    count, restless = point.disks - height, 0
    for start in range(0, count, width()):
        members, real = load_members(woken, start), counting_from(start) < count
        clear_x = _clearance(as_floats(members[0] - centre), half_coast * members[2], reach)
        clear_y = _clearance(as_floats(members[1]), half_coast * members[3], point.half_height)
        clearance = clear_x * clear_x + clear_y * clear_y
        height = append_members(stack, height, members, real & (clearance > needed))
        restless = append_members(woken, restless, members, real & (clearance <= needed))
    return height


@device
def _clearance(offset: Lanes, half_travel: Lanes, reach: float32) -> Lanes:
    """Along one axis, the gap between a point's coasting path and the body's range."""
    midpoint = abs(offset + half_travel)
    return max(min(midpoint, float32(BOX) - midpoint) - abs(half_travel) - reach, float32(0))


@device
def square_speed(point: Record, body: Record, levels: Array, stack: Crowd) -> float64:
    """The sum of v^2 over the points, with each sleeper counted at its expected value."""
    total, end = float64(0), point.disks
    thermal = float32(2) * point.thermal_speed * point.thermal_speed
    for depth in range(point.deepest_level + 1):
        first, excess = uint32(levels[depth].first), float32(0)
        slept = float32(body.step - levels[depth].since) if depth else float32(0)
        memory = float32(math.exp(float32(-2) * point.damping * slept))
        if memory > float32(1e-12):
            for index in range(first, end):
                vx, vy = stack.vx[index], stack.vy[index]
                excess += vx * vx + vy * vy - thermal
        total, end = total + float64(excess * memory), first
    return total + float64(thermal) * point.disks

"""Waking points, and choosing their next naps."""

import math

from numpy import float32, float64, int32, int64, uint32

from gpusim.kernels.flight.gas import read_record, write_record
from gpusim.kernels.jit import device
from gpusim.kernels.physics.motion import separation, thermostat
from gpusim.kernels.records import BOX, Array, Record
from gpusim.kernels.sleep.noise import draw


@device
def deepest_due(point: Record, body: Record, levels: Array) -> uint32:
    """The deepest level whose nap ends now, or whose leash the body is about to leave."""
    step, heading_for = body.step, body.position + int64(body.velocity)
    due = uint32(0)
    while due < point.deepest_level:
        level = levels[uint32(due + 1)]
        on_leash = (level.leash_low <= heading_for) & (heading_for <= level.leash_high)
        if on_leash and step & ((2 << due) - 1):
            break
        due = uint32(due + 1)
    return due


@device
def wake(
    point: Record, naps: Array, body: Record, disks: Array, levels: Array, due: uint32, noise: Array
) -> None:
    """Bring the sleepers of levels 1 to `due` up to the present step."""
    for depth in range(uint32(1), uint32(due + 1)):
        first, end = uint32(levels[uint32(depth - 1)].end), uint32(levels[depth].end)
        slept, part = (body.step - levels[depth].since if first < end else 0), depth
        # A nap cut short is taken as a sum of powers of two.
        while slept:
            if slept >> part:
                for index in range(first, end):
                    _jump(naps[part], disks[index], draw(point, body, noise))
                slept -= 1 << part
            part = uint32(part - 1)


@device
def _jump(nap: Record, disk: Record, normals: tuple[float32, float32, float32, float32]) -> None:
    """The exact joint law of position and velocity after a whole nap's steps."""
    x, y, vx, vy = read_record(disk)
    travel_x = nap.coast * vx + nap.drag * normals[0] + nap.spread * normals[2]
    travel_y = nap.coast * vy + nap.drag * normals[1] + nap.spread * normals[3]
    vx = thermostat(vx, normals[0], nap.retention, nap.kick)
    vy = thermostat(vy, normals[1], nap.retention, nap.kick)
    write_record(disk, (int32(x + int64(travel_x)), int32(y + int64(travel_y)), vx, vy))


@device
def put_to_sleep(
    point: Record, naps: Array, body: Record, disks: Array, levels: Array, due: uint32
) -> None:
    """Sort the woken points into the deepest levels that are safe for them, up to `due`."""
    restless, depth = uint32(levels[due].end), due
    while depth > 0:
        nap, level, above = naps[depth], levels[depth], levels[uint32(depth + 1)]
        ahead = float32(0.5) * nap.body_coast * float32(body.velocity)
        centre, slack = body.position + int64(ahead), abs(ahead) + nap.body_wander
        level.end, level.since = restless, body.step
        level.leash_low = max(centre - int64(slack), above.leash_low)
        level.leash_high = min(centre + int64(slack), above.leash_high)
        reach = slack + nap.body_recoil + point.half_width
        restless = _sift(point, nap, body, disks, restless, int32(centre), reach)
        depth = uint32(depth - 1)
    levels[0].end = restless


@device
def _sift(
    point: Record,
    nap: Record,
    body: Record,
    disks: Array,
    count: uint32,
    centre: int32,
    reach: float32,
) -> uint32:
    """Move the points that cannot take this nap to the front, and count them."""
    half_coast, half_height = float32(0.5) * nap.coast, point.half_height
    needed, restless, last_hitter = nap.square_clearance, uint32(0), uint32(body.last_hitter)
    for index in range(count):
        state = read_record(disks[index])
        clear_x = _clearance(separation(state[0], centre), half_coast * state[2], reach)
        clear_y = _clearance(float32(state[1]), half_coast * state[3], half_height)
        # Swapping every time spares the processor a branch that it cannot predict.
        write_record(disks[index], read_record(disks[restless]))
        write_record(disks[restless], state)
        if (last_hitter == index) | (last_hitter == restless):
            last_hitter = uint32(last_hitter ^ index ^ restless)
        restless = uint32(restless + uint32(clear_x * clear_x + clear_y * clear_y <= needed))
    body.last_hitter = int32(last_hitter)
    return restless


@device
def _clearance(offset: float32, half_travel: float32, reach: float32) -> float32:
    """Along one axis, the gap between a point's coasting path and the body's range."""
    midpoint = abs(offset + half_travel)
    return max(min(midpoint, float32(BOX) - midpoint) - abs(half_travel) - reach, float32(0))


@device
def square_speed(point: Record, body: Record, disks: Array, levels: Array) -> float64:
    """The sum of v^2 over the points, with each sleeper counted at its expected value."""
    total, first = float64(0), uint32(0)
    thermal = float32(2) * point.thermal_speed * point.thermal_speed
    for depth in range(point.deepest_level + 1):
        end, excess = uint32(levels[depth].end), float32(0)
        for index in range(first, end):
            disk = disks[index]
            excess += disk.vx * disk.vx + disk.vy * disk.vy - thermal
        slept = float32(body.step - levels[depth].since) if depth else float32(0)
        total += float64(excess * float32(math.exp(float32(-2) * point.damping * slept)))
        first = end
    return total + float64(thermal) * point.disks

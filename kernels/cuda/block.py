"""One replica's time loop, run by a block of threads.

Each thread owns every so-many-th pair of disks, since one Philox call serves two. Thread 0 also
owns the body, and its warp takes the collisions. A step has two barriers, and a third if a
collision is possible.
"""

from numpy import float32, float64, int32, int64, uint32

from gpusim.kernels import records
from gpusim.kernels.control.table import LAYOUT, Control
from gpusim.kernels.cuda import warp
from gpusim.kernels.cuda.control import add_surprises, hand_over
from gpusim.kernels.cuda.events import take_collisions
from gpusim.kernels.cuda.launch import Launch, is_finished, report_if_unfinished
from gpusim.kernels.cuda.queue import EMPTY
from gpusim.kernels.cuda.search import COUNT, FASTEST, VOID, Suspects, enlist, examine
from gpusim.kernels.cuda.toolkit import cuda
from gpusim.kernels.flight.cells import Cells
from gpusim.kernels.flight.gas import Gas, get_disk, read_record, set_disk, write_record
from gpusim.kernels.flight.queue import UNKNOWN, Queue, first_child, first_leaf
from gpusim.kernels.jit import device
from gpusim.kernels.physics import random
from gpusim.kernels.physics.body import begin_step, end_step, take_sample
from gpusim.kernels.physics.collisions import DiskState
from gpusim.kernels.physics.motion import moved, thermostat
from gpusim.kernels.records import Array, Record

MOST_WARPS = 32
ONE = uint32(1)


@device
def advance_block(
    tables: tuple[Array, Array, Array, Array, Array, Array],
    replicas: Array,
    disks: Array,
    samples: Array,
    gas: Gas,
    cells: Cells,
    queue: Queue,
    suspected: Array,
    launch: Launch,
) -> None:
    """Advance this block's replica as far as the launch allows, with the given working arrays."""
    row, is_leader = cuda.blockIdx.x, cuda.threadIdx.x == 0
    if is_finished(replicas[row]):
        return
    point_slot = cuda.shared.array(1, records.POINT)
    body_slot = cuda.shared.array(1, records.REPLICA)
    layout_slot, sums = cuda.shared.array(1, LAYOUT), cuda.shared.array(3, int64)
    points, edges, programs, layouts, values, weights = tables
    if is_leader:
        sums[0] = sums[1] = sums[2] = 0
        layout_slot[0] = layouts[replicas[row].point]
        body_slot[0] = replicas[row]
        body_slot[0].allowance = launch.allowance
        point_slot[0] = points[replicas[row].point]
    cuda.syncthreads()
    point, body = point_slot[0], body_slot[0]
    for disk in _shared_out(point.disks):
        set_disk(gas, disk, read_record(disks[row, disk]))
        queue.partner[disk] = UNKNOWN
    for node in _shared_out(first_child(first_leaf(point.disks))):
        queue.time[node] = EMPTY
    for cell in _shared_out(uint32(point.cells_per_side * point.cells_per_side)):
        cells.head[cell] = VOID
    control = Control(layout_slot[0], values, weights[body.point])
    work = gas, cells, queue, Suspects(suspected, cuda.shared.array(2, int32))
    _run(point, edges[body.point], programs, control, body, sums, samples, work, launch)
    cuda.syncthreads()
    for disk in _shared_out(point.disks):
        write_record(disks[row, disk], get_disk(gas, disk))
    if is_leader:
        hand_over(sums, body)
        replicas[row] = body
        report_if_unfinished(launch, body)


@device
def _run(
    point: Record,
    edges: Array,
    programs: Array,
    control: Control,
    body: Record,
    sums: Array,
    samples: Array,
    work: tuple[Gas, Cells, Queue, Suspects],
    launch: Launch,
) -> None:
    (gas, cells, queue, suspects), is_leader = work, cuda.threadIdx.x == 0
    body_velocity = cuda.shared.array(1, float32)  # converted once, since float64 is slow
    # Each thread keeps its own clock, because the leader changes the body between barriers.
    step, base, is_under_way = body.step, int32(1), body.effort > 0
    # Counting down from 32 bits saves registers.
    left = int32(min(body.stop - step, launch.steps))
    left_at_sample = int32(max(left - (body.next_sample_step - step), -1))
    cuda.syncthreads()
    while True:
        if left == left_at_sample:
            _sample(point, body, sums, samples, gas)
            left_at_sample = int32(max(left - point.steps_per_sample, -1))
        if left == int32(0):
            return
        halted = False
        if is_leader:
            if not is_under_way:
                begin_step(point, body)
            halted, body_velocity[0] = body.status != records.OK, body.velocity
            suspects.tally[COUNT] = suspects.tally[FASTEST] = 0
        if is_under_way:
            _enlist_all(point, gas, cells, base)
        else:
            # Read anew in each step, or the compiler keeps all twenty round keys in registers.
            _heat_and_enlist(point, random.stream_of(point, body), step, gas, cells, base)
        if cuda.syncthreads_or(int32(halted)):
            return
        body_state, now = (int32(body.position), body_velocity[0]), body.reached
        if control.layout.reach_x > float32(0) and not is_under_way:
            add_surprises(
                point, edges, control, body_state, gas, random.stream_of(point, body), step, sums
            )
        found, disk = is_under_way, uint32(cuda.threadIdx.x) if now < float32(1) else point.disks
        while disk < point.disks:
            found |= examine(point, body_state, gas, cells, base, queue, suspects, disk, now)
            disk = uint32(disk + uint32(cuda.blockDim.x))
        if cuda.syncthreads_or(int32(found)):
            must_end = cuda.threadIdx.x < warp.WARP and take_collisions(
                point, edges, body, gas, cells, base, queue, suspects, launch.allowance
            )
            if cuda.syncthreads_or(int32(must_end)):
                return
            is_under_way = False
        drift_own_disks(point, gas)
        if is_leader:
            end_step(point, programs[body.point], body)
        step, left, base = step + 1, int32(left - int32(1)), int32(base + point.disks)


@device
def _heat_and_enlist(
    point: Record, stream: random.Stream, step: int64, gas: Gas, cells: Cells, base: int32
) -> None:
    first = first_own_disk()
    while first < point.disks:
        words = random.random_words(stream, random.THERMOSTAT, step, uint32(first >> ONE))
        enlist(point, cells, base, first, heat(point, gas, first, words[0], words[1]))
        second = uint32(first + ONE)
        if second < point.disks:
            enlist(point, cells, base, second, heat(point, gas, second, words[2], words[3]))
        first = next_own_pair(first)


@device
def _enlist_all(point: Record, gas: Gas, cells: Cells, base: int32) -> None:
    disk = uint32(cuda.threadIdx.x)
    while disk < point.disks:
        enlist(point, cells, base, disk, get_disk(gas, disk))
        disk = uint32(disk + uint32(cuda.blockDim.x))


@device
def heat(point: Record, gas: Gas, disk: uint32, radial: uint32, angular: uint32) -> DiskState:
    normal_x, normal_y = random.normal_pair(radial, angular)
    gas.vx[disk] = vx = thermostat(gas.vx[disk], normal_x, point.retention, point.kick)
    gas.vy[disk] = vy = thermostat(gas.vy[disk], normal_y, point.retention, point.kick)
    return gas.x[disk], gas.y[disk], vx, vy


@device
def drift_own_disks(point: Record, gas: Gas) -> None:
    first = first_own_disk()
    while first < point.disks:
        _drift(gas, first)
        if uint32(first + ONE) < point.disks:
            _drift(gas, uint32(first + ONE))
        first = next_own_pair(first)


@device
def _drift(gas: Gas, disk: uint32) -> None:
    gas.x[disk], gas.y[disk] = moved(gas.x[disk], gas.vx[disk]), moved(gas.y[disk], gas.vy[disk])


@device
def _sample(point: Record, body: Record, sums: Array, samples: Array, gas: Gas) -> None:
    shares, share, first = cuda.shared.array(MOST_WARPS, float32), float32(0), first_own_disk()
    while first < point.disks:
        share += _square_speed(gas, first)
        if uint32(first + ONE) < point.disks:
            share += _square_speed(gas, uint32(first + ONE))
        first = next_own_pair(first)
    share, thread = warp.total(share), uint32(cuda.threadIdx.x)
    if warp.own_lane() == 0:
        shares[uint32(thread // uint32(warp.WARP))] = share
    cuda.syncthreads()
    if thread < uint32(warp.WARP):
        has_warp = uint32(thread * uint32(warp.WARP)) < uint32(cuda.blockDim.x)
        total = warp.total(shares[thread] if has_warp else float32(0))
        if thread == 0 and body.status == records.OK:
            hand_over(sums, body)
            take_sample(point, body, samples, float64(total))


@device
def _square_speed(gas: Gas, disk: uint32) -> float32:
    return gas.vx[disk] * gas.vx[disk] + gas.vy[disk] * gas.vy[disk]


@device
def first_own_disk() -> uint32:
    return uint32(2 * cuda.threadIdx.x)


@device
def next_own_pair(first: uint32) -> uint32:
    """The time loop steps with this. A `range` with a stride costs a division, and registers."""
    return uint32(first + uint32(2 * cuda.blockDim.x))


@device
def _shared_out(count: uint32) -> range:
    return range(uint32(cuda.threadIdx.x), count, uint32(cuda.blockDim.x))

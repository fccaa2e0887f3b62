"""One replica's time loop, run by a block of threads.

Each thread owns every so-many-th couple of disks, since one Philox call serves two. Thread 0 also
owns the body, and its warp takes the collisions. A step has two barriers, and a third if a
collision is possible.
"""

from numpy import float32, float64, int32, int64, uint32

from gpusim.kernels import records
from gpusim.kernels.arguments import State, System, Tables, system_of
from gpusim.kernels.cuda import warp
from gpusim.kernels.cuda.block.event_order import take_collisions
from gpusim.kernels.cuda.block.kick_sums import add_innovations, hand_over
from gpusim.kernels.cuda.block.search import COUNT, EMPTY, FASTEST, VOID, Workspace, enlist, examine
from gpusim.kernels.cuda.launch import Launch, is_finished, report_if_unfinished
from gpusim.kernels.cuda.record_access import in_shared_memory
from gpusim.kernels.cuda.thermostat import (
    Stream,
    bath_of,
    baths_of_four,
    couple_words,
    has_swimmers,
    heated,
    normal_pair,
    shared_stream,
    turn_four,
    with_propulsion,
)
from gpusim.kernels.cuda.toolkit import cuda, shared_array
from gpusim.kernels.fields import Fields
from gpusim.kernels.flight.cells import Cells
from gpusim.kernels.flight.events import UNKNOWN, first_child, first_leaf
from gpusim.kernels.flight.gas import AnyGas, get_disk, read_record, set_disk, write_record
from gpusim.kernels.flight.maps import map_disks
from gpusim.kernels.jit import device
from gpusim.kernels.physics.motion import Disk, flown
from gpusim.kernels.physics.step import begin_step, body_bounds, end_step, take_sample
from gpusim.kernels.records import Array, Record
from gpusim.kernels.reservoirs import Reservoirs, disks_in_first

MOST_WARPS = 32
ONE = uint32(1)


@device
def advance_block(
    tables: Tables, state: State, samples: Array, work: Workspace, launch: Launch
) -> None:
    """Advance this block's replica as far as the launch allows."""
    row, is_leader = cuda.blockIdx.x, cuda.threadIdx.x == 0
    if is_finished(state.replicas[row]):
        return
    point_slot = shared_array(1, tables.points.dtype)
    replica_slot = shared_array(1, state.replicas.dtype)
    control_sums = shared_array(3, int64)
    if is_leader:
        control_sums[0] = control_sums[1] = control_sums[2] = 0
        replica_slot[0] = state.replicas[row]
        replica_slot[0].budget = launch.budget
        point_slot[0] = tables.points[state.replicas[row].point]
    cuda.syncthreads()
    replica = replica_slot[0]
    point, edges, program, control, both, fields = system_of(tables, replica.point, point_slot[0])
    system = System(point, edges, program, in_shared_memory(control), both, fields)
    _prepare(point, state.disks[row], work)
    _run(system, replica, control_sums, samples, work, state.headings, launch)
    cuda.syncthreads()
    for disk in _shared_out(point.disks):
        write_record(state.disks[row, disk], get_disk(work.gas, disk))
    if is_leader:
        hand_over(control_sums, replica)
        state.replicas[row] = replica
        report_if_unfinished(launch, replica)


@device
def _prepare(point: Record, disks: Array, work: Workspace) -> None:
    """Read the disks in, and empty the event queue and the cell list."""
    for disk in _shared_out(point.disks):
        set_disk(work.gas, disk, read_record(disks[disk]))
        work.queue.partner[disk] = UNKNOWN
    for node in _shared_out(first_child(first_leaf(point.disks))):
        work.queue.time[node] = EMPTY
    for cell in _shared_out(uint32(point.cells_per_side * point.cells_per_side)):
        work.cells.head[cell] = VOID


@device
def _run(
    system: System,
    replica: Record,
    control_sums: Array,
    samples: Array,
    work: Workspace,
    headings: Array,
    launch: Launch,
) -> None:
    point, gas, is_leader = system.point, work.gas, cuda.threadIdx.x == 0
    # Each thread keeps its own clock, because the leader changes the replica between barriers.
    step = replica.step
    is_resumed = replica.spent > 0  # the last launch ended within this step
    stream = shared_stream(point, replica)
    base = int32(1)  # of the cell list's entries
    # Counting down from 32 bits saves registers.
    left = int32(min(replica.stop - step, launch.steps))
    left_at_sample = int32(max(left - (replica.next_sample_step - step), -1))
    cuda.syncthreads()
    while True:
        if left == left_at_sample:
            _map(system, system.fields, replica, gas)
            _sample(system, replica, control_sums, samples, gas)
            left_at_sample = int32(max(left - point.steps_per_sample, -1))
        if left == int32(0):
            return
        is_halted = False
        if is_leader:
            if not is_resumed:
                begin_step(system, replica)
            is_halted = replica.status != records.OK
            work.candidates.tally[COUNT] = work.candidates.tally[FASTEST] = 0
        if is_resumed:
            _enlist_all(point, gas, work.cells, base)
        else:
            _kick_and_enlist(system, stream, step, work, headings, base)
        if cuda.syncthreads_or(int32(is_halted)):
            return
        if not is_resumed:
            _turn_swimmers(point, system.reservoirs, headings, stream, step)
            add_innovations(system, system.control, replica, gas, stream, step, control_sums)
        if cuda.syncthreads_or(int32(is_resumed | _search(system, replica, work, base))):
            must_end = cuda.threadIdx.x < warp.WARP and take_collisions(
                system, replica, work, base, launch.budget
            )
            if cuda.syncthreads_or(int32(must_end)):
                return
            is_resumed = False
        _drift_own_disks(point, gas)
        if is_leader:
            end_step(system, replica)
        step += 1
        left = int32(left - int32(1))
        base = int32(base + point.disks)


@device
def _search(system: System, replica: Record, work: Workspace, base: int32) -> bool:
    """Whether this thread's share of the disks has any candidate for a collision."""
    point, body, now = system.point, body_bounds(system, replica), replica.reached
    found = False
    disk = uint32(cuda.threadIdx.x) if now < float32(1) else point.disks
    while disk < point.disks:
        found |= examine(system, body, work, base, disk, now)
        disk = uint32(disk + uint32(cuda.blockDim.x))
    return found


@device
def _kick_and_enlist(
    system: System,
    stream: Stream,
    step: int64,
    work: Workspace,
    headings: Array,
    base: int32,
) -> None:
    point, both, first = system.point, system.reservoirs, _first_own_disk()
    while first < point.disks:
        words, second = couple_words(stream, step, first), uint32(first + ONE)
        kicked = _kick(point, both, headings, work.gas, first, (words[0], words[1]))
        enlist(point, work.cells, base, first, kicked)
        if second < point.disks:
            kicked = _kick(point, both, headings, work.gas, second, (words[2], words[3]))
            enlist(point, work.cells, base, second, kicked)
        first = _next_own_couple(first)


@device
def _kick(
    point: Record,
    reservoirs: Reservoirs | None,
    headings: Array,
    gas: AnyGas,
    disk: uint32,
    words: tuple[uint32, uint32],
) -> Disk:
    bath = bath_of(point, reservoirs, disk)
    change = normal_pair(bath.kick, words[0], words[1])
    if reservoirs is not None and bath.swim_push != 0:
        change = with_propulsion(bath, change, headings[cuda.blockIdx.x, disk])
    kicked = heated(bath, get_disk(gas, disk), change)
    set_disk(gas, disk, kicked)
    return kicked


@device
def _turn_swimmers(
    point: Record, reservoirs: Reservoirs | None, all_headings: Array, stream: Stream, step: int64
) -> None:
    """Headings stay in global memory. Barriers part this from the kicks, which read them."""
    if reservoirs is not None and has_swimmers(point, reservoirs):
        headings, first = all_headings[cuda.blockIdx.x], uint32(4 * cuda.threadIdx.x)
        last = uint32(point.disks - ONE)
        while first < point.disks:
            before = (
                headings[first],
                headings[min(uint32(first + 1), last)],
                headings[min(uint32(first + 2), last)],
                headings[min(uint32(first + 3), last)],
            )
            baths = baths_of_four(point, reservoirs, first)
            for offset, heading in enumerate(turn_four(point, baths, before, stream, step, first)):
                if first + offset < point.disks:
                    headings[first + offset] = heading
            first = uint32(first + uint32(4 * cuda.blockDim.x))


@device
def _enlist_all(point: Record, gas: AnyGas, cells: Cells, base: int32) -> None:
    disk = uint32(cuda.threadIdx.x)
    while disk < point.disks:
        enlist(point, cells, base, disk, get_disk(gas, disk))
        disk = uint32(disk + uint32(cuda.blockDim.x))


@device
def _drift_own_disks(point: Record, gas: AnyGas) -> None:
    first = _first_own_disk()
    while first < point.disks:
        _drift(gas, first)
        if uint32(first + ONE) < point.disks:
            _drift(gas, uint32(first + ONE))
        first = _next_own_couple(first)


@device
def _drift(gas: AnyGas, disk: uint32) -> None:
    set_disk(gas, disk, flown(get_disk(gas, disk)))


@device
def _map(system: System, fields: Fields | None, replica: Record, gas: AnyGas) -> None:
    if fields is not None:
        cuda.syncthreads()  # the step's end has moved the body and the disks
        map_disks(system, fields, replica, gas, uint32(cuda.threadIdx.x), uint32(cuda.blockDim.x))


@device
def _sample(system: System, replica: Record, sums: Array, samples: Array, gas: AnyGas) -> None:
    disks, shares = (
        disks_in_first(system.point, system.reservoirs),
        shared_array(MOST_WARPS, float32),
    )
    share, first = float32(0), _first_own_disk()
    while first < disks:
        share += _square_speed(gas, first)
        if uint32(first + ONE) < disks:
            share += _square_speed(gas, uint32(first + ONE))
        first = _next_own_couple(first)
    share, thread = warp.total(share), uint32(cuda.threadIdx.x)
    if warp.own_lane() == 0:
        shares[uint32(thread // uint32(warp.WARP))] = share
    cuda.syncthreads()
    if thread < uint32(warp.WARP):
        has_warp = uint32(thread * uint32(warp.WARP)) < uint32(cuda.blockDim.x)
        total = warp.total(shares[thread] if has_warp else float32(0))
        if thread == 0 and replica.status == records.OK:
            hand_over(sums, replica)
            take_sample(system, replica, samples, float64(total))


@device
def _square_speed(gas: AnyGas, disk: uint32) -> float32:
    state = get_disk(gas, disk)
    return state.vx * state.vx + state.vy * state.vy


@device
def _first_own_disk() -> uint32:
    return uint32(2 * cuda.threadIdx.x)


@device
def _next_own_couple(first: uint32) -> uint32:
    """The time loop steps with this. A `range` with a stride costs a division, and registers."""
    return uint32(first + uint32(2 * cuda.blockDim.x))


@device
def _shared_out(count: uint32) -> range:
    return range(uint32(cuda.threadIdx.x), count, uint32(cuda.blockDim.x))

"""One replica's time loop, run by a block of threads. `cuda.block` lists the stages of a step.

The couples of disks, 2n and 2n + 1, are dealt to the threads in turn, since one call of Philox
serves both. Thread 0, the *leader*, also owns the body, and its warp takes the collisions.

A step has a barrier after the kicks, one after the search, and a third if it has candidates. None
is needed before the next kicks, since each thread kicks the disks that it has itself moved.
"""

from numpy import float32, float64, int32, int64, uint32

from gpusim.kernels import records
from gpusim.kernels.arguments import State, System, Tables, system_of
from gpusim.kernels.cuda import warp
from gpusim.kernels.cuda.block.event_order import take_collisions
from gpusim.kernels.cuda.block.kick_sums import add_innovations, flush_sums
from gpusim.kernels.cuda.block.search import (
    COUNT,
    EMPTY,
    FASTEST,
    VOID,
    BlockWorkspace,
    add_to_cells,
    find_candidates,
)
from gpusim.kernels.cuda.constants import LANES, ONE, WARP
from gpusim.kernels.cuda.launch import Launch, is_finished, report_if_unfinished
from gpusim.kernels.cuda.record_access import fetch_records, in_shared_memory
from gpusim.kernels.cuda.thermostat import (
    PhiloxStream,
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
from gpusim.kernels.physics.sums import add_square_speed
from gpusim.kernels.records import Array, Index, Record
from gpusim.kernels.reservoirs import Reservoirs, disks_of, reservoir_count

MOST_WARPS = 32  # in a block, which CUDA limits to 1,024 threads


@device
def advance_block(
    tables: Tables, state: State, samples: Array, work: BlockWorkspace, launch: Launch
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
        fetch_records(point_slot, replica_slot, tables, state, row, launch)
    cuda.syncthreads()
    replica = replica_slot[0]
    point, edges, program, control, reservoirs, fields = system_of(
        tables, replica.point, point_slot[0]
    )
    system = System(point, edges, program, in_shared_memory(control), reservoirs, fields)
    _prepare(point, state.disks[row], work)
    _run(system, replica, control_sums, samples, work, state.headings, launch)
    cuda.syncthreads()
    for disk in _shared_out(point.disks):
        write_record(state.disks[row, disk], get_disk(work.gas, disk))
    if is_leader:
        flush_sums(control_sums, replica)
        state.replicas[row] = replica
        report_if_unfinished(launch, replica)


@device
def _prepare(point: Record, disks: Array, work: BlockWorkspace) -> None:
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
    work: BlockWorkspace,
    headings: Array,
    launch: Launch,
) -> None:
    """Take steps and samples, until the launch's steps are done or the replica pauses or halts."""
    point, gas, is_leader = system.point, work.gas, cuda.threadIdx.x == 0
    # Each thread keeps its own clock, because the leader changes the replica between barriers.
    step = replica.step
    is_resumed = replica.spent > 0  # the last launch ended within this step
    stream = shared_stream(point, replica)
    base = int32(1)  # of the cell list's entries
    # Counting down in 32 bits saves registers. `left_at_sample` is -1 if this launch has no more.
    steps_left = int32(min(replica.stop - step, launch.steps))
    left_at_sample = int32(max(steps_left - (replica.next_sample_step - step), -1))
    cuda.syncthreads()
    while True:
        if steps_left == left_at_sample:
            _map(system, system.fields, replica, gas)
            _sample(system, replica, control_sums, samples, gas)
            left_at_sample = int32(max(steps_left - point.steps_per_sample, -1))
        if steps_left == int32(0):
            return
        is_halted = False
        if is_leader:
            if not is_resumed:
                begin_step(system, replica)
            is_halted = replica.status != records.OK
            work.candidates.summary[COUNT] = work.candidates.summary[FASTEST] = 0
        if is_resumed:
            _list_all(point, gas, work.cells, base)
        else:
            _kick_and_list(system, stream, step, work, headings, base)
        if cuda.syncthreads_or(int32(is_halted)):  # a barrier, which tells all if any is true
            return
        if not is_resumed:
            _turn_swimmers(point, system.reservoirs, headings, stream, step)
            add_innovations(system, system.control, replica, gas, stream, step, control_sums)
        has_candidates = _search(system, replica, work, base)
        if cuda.syncthreads_or(int32(is_resumed | has_candidates)):
            must_end = cuda.threadIdx.x < WARP and take_collisions(
                system, replica, work, base, launch.budget
            )
            if cuda.syncthreads_or(int32(must_end)):
                return
            is_resumed = False
        _drift_own_disks(point, gas)
        if is_leader:
            end_step(system, replica)
        step += 1
        steps_left = int32(steps_left - int32(1))
        base = int32(base + point.disks)


@device
def _search(system: System, replica: Record, work: BlockWorkspace, base: int32) -> bool:
    """Whether this thread's share of the disks has any candidate for a collision."""
    point, body, now = system.point, body_bounds(system, replica), replica.reached
    found = False
    # A step that was paused at its very end has nothing left to search.
    disk = uint32(cuda.threadIdx.x) if now < float32(1) else point.disks
    while disk < point.disks:
        found |= find_candidates(system, body, work, base, disk, now)
        disk = uint32(disk + uint32(cuda.blockDim.x))
    return found


@device
def _kick_and_list(
    system: System,
    stream: PhiloxStream,
    step: int64,
    work: BlockWorkspace,
    headings: Array,
    base: int32,
) -> None:
    """Kick this thread's disks, and enter them in the cell list."""
    point, reservoirs, first = system.point, system.reservoirs, _first_own_disk()
    while first < point.disks:
        words, second = couple_words(stream, step, first), uint32(first + ONE)
        kicked = _kick(point, reservoirs, headings, work.gas, first, (words[0], words[1]))
        add_to_cells(point, work.cells, base, first, kicked)
        if second < point.disks:
            kicked = _kick(point, reservoirs, headings, work.gas, second, (words[2], words[3]))
            add_to_cells(point, work.cells, base, second, kicked)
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
    """Apply the thermostat to one disk, given its two random words. Returns its new state."""
    bath = bath_of(point, reservoirs, disk)
    change = normal_pair(bath.kick, words[0], words[1])
    if reservoirs is not None and bath.swim_push != 0:
        change = with_propulsion(bath, change, headings[cuda.blockIdx.x, disk])
    kicked = heated(bath, get_disk(gas, disk), change)
    set_disk(gas, disk, kicked)
    return kicked


@device
def _turn_swimmers(
    point: Record,
    reservoirs: Reservoirs | None,
    all_headings: Array,
    stream: PhiloxStream,
    step: int64,
) -> None:
    """Turn the swimmers' headings by one step, four at a time.

    They stay in global memory. Barriers part this from the kicks, which read them.
    """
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
def _list_all(point: Record, gas: AnyGas, cells: Cells, base: int32) -> None:
    """Enter the disks in the cell list with no kick, to resume a paused step."""
    disk = uint32(cuda.threadIdx.x)
    while disk < point.disks:
        add_to_cells(point, cells, base, disk, get_disk(gas, disk))
        disk = uint32(disk + uint32(cuda.blockDim.x))


@device
def _drift_own_disks(point: Record, gas: AnyGas) -> None:
    """Move this thread's disks to the ends of their flights."""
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
    """Add a sample of the gas to the maps of `fields`, if there are any."""
    if fields is not None:
        cuda.syncthreads()  # the step's end has moved the body and the disks
        map_disks(system, fields, replica, gas, uint32(cuda.threadIdx.x), uint32(cuda.blockDim.x))


@device
def _sample(system: System, replica: Record, sums: Array, samples: Array, gas: AnyGas) -> None:
    """Take a sample, with each reservoir's sum of v^2: over each warp, then over the warps."""
    shares, thread = shared_array(MOST_WARPS, float32), uint32(cuda.threadIdx.x)
    for reservoir in range(reservoir_count(system.point, system.reservoirs)):
        share = warp.total(_own_square_speed(system, gas, reservoir))
        if reservoir > 0:
            cuda.syncthreads()  # the first reservoir's shares have been read
        if warp.own_lane() == 0:
            shares[uint32(thread // LANES)] = share
        cuda.syncthreads()
        if thread < LANES:
            has_warp = uint32(thread * LANES) < uint32(cuda.blockDim.x)
            total = warp.total(shares[thread] if has_warp else float32(0))
            if thread == 0 and replica.status == records.OK:
                add_square_speed(replica, reservoir, float64(total))
    if thread == 0 and replica.status == records.OK:
        flush_sums(sums, replica)
        take_sample(system, replica, samples)


@device
def _own_square_speed(system: System, gas: AnyGas, reservoir: Index) -> float32:
    """The sum of v^2 over this thread's disks in one reservoir."""
    start, end = disks_of(system.point, system.reservoirs, reservoir)
    share, first = float32(0), _first_own_disk()
    while first < end:
        if start <= first:
            share += _square_speed(gas, first)
        if start <= uint32(first + ONE) < end:
            share += _square_speed(gas, uint32(first + ONE))
        first = _next_own_couple(first)
    return share


@device
def _square_speed(gas: AnyGas, disk: uint32) -> float32:
    state = get_disk(gas, disk)
    return state.vx * state.vx + state.vy * state.vy


@device
def _first_own_disk() -> uint32:
    return uint32(2 * cuda.threadIdx.x)


@device
def _next_own_couple(first: uint32) -> uint32:
    """The first disk of this thread's next couple. A `range` would cost a division."""
    return uint32(first + uint32(2 * cuda.blockDim.x))


@device
def _shared_out(count: uint32) -> range:
    """This thread's part of range(count), for loops that run once in a launch."""
    return range(uint32(cuda.threadIdx.x), count, uint32(cuda.blockDim.x))

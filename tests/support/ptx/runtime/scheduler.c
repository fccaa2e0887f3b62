/* Runs a grid one block at a time, and a block one thread or one warp at a time. */
#include <setjmp.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "runtime.h"

#define MAX_BLOCK_SIZE 1024

Launch launch;
u32 block_index[3], block_number, block_size;

static Thread *threads[MAX_BLOCK_SIZE];
static u32 turns[MAX_BLOCK_SIZE]; /* thread ids, in the order in which they run */
static u64 branches_left, random_state;
static jmp_buf on_fault;

void fault(const Thread *t, u32 line, const char *format, ...) {
    char cause[160];
    va_list values;
    va_start(values, format);
    vsnprintf(cause, sizeof cause, format, values);
    va_end(values);
    snprintf(launch.fault, sizeof launch.fault, "%s, in block %u, thread %u, PTX line %u", cause,
             block_number, t->id, line);
    launch.fault_line = line;
    longjmp(on_fault, 1);
}

static void unflatten(u32 number, const u32 sizes[3], u32 index[3]) {
    index[0] = number % sizes[0];
    index[1] = number / sizes[0] % sizes[1];
    index[2] = number / sizes[0] / sizes[1];
}

static u32 warp_width(u32 first) {
    return block_size - first < WARP_SIZE ? block_size - first : WARP_SIZE;
}

static void shuffle_turns(void) {
    for (u32 i = block_size - 1; i > 0; i--) {
        random_state = random_state * 6364136223846793005ull + 1442695040888963407ull;
        u32 j = (random_state >> 32) * (i + 1) >> 32, displaced = turns[i];
        turns[i] = turns[j];
        turns[j] = displaced;
    }
}

static void run_until_it_waits(Thread *t) {
    const BasicBlock *blocks = program.blocks;
    u32 next = t->next;
    u64 budget = branches_left;
    for (; t->state == RUNNING && budget; budget--) next = blocks[next].run(t);
    if (t->state == RUNNING) fault(t, blocks[next].line, "branch budget used up");
    branches_left = budget;
    t->next = next;
}

static void run_threads(void) {
    for (int released = 1; released;) {
        if (launch.order == SHUFFLED) shuffle_turns();
        u32 waiting_warps = 0;
        for (u32 i = 0; i < block_size; i++) {
            Thread *t = threads[turns[i]];
            if (t->state != RUNNING) continue;
            run_until_it_waits(t);
            if (t->state != BARRIER) waiting_warps |= 1u << t->id / WARP_SIZE;
        }
        released = 0;
        FOR_EACH_LANE(warp, waiting_warps)
            released |= release_warp(threads + warp * WARP_SIZE, warp_width(warp * WARP_SIZE));
    }
}

/* Runs the lowest-ranked basic block (see flow.py) on all the lanes that have reached it.
   Returns 0 if no lane can run. */
static int step_warp(Thread **warp, const u32 *lanes, u32 width, u64 *issued) {
    Thread *leader = NULL;
    for (u32 lane = 0; lane < width; lane++)
        if (warp[lane]->state == RUNNING && (!leader || warp[lane]->rank < leader->rank))
            leader = warp[lane];
    if (!leader) return 0;

    u32 current = leader->next, rank = leader->rank, stopped = 0;
    const BasicBlock *block = &program.blocks[current];
    launch.visits[current].warps++;
    *issued += block->instructions;
    forget_sectors();
    for (u32 i = 0; i < width; i++) {
        Thread *t = warp[lanes[i]];
        if (t->state != RUNNING || t->rank != rank) continue;
        if (!branches_left--) fault(t, block->line, "branch budget used up");
        launch.visits[current].threads++;
        t->next = block->run(t);
        const BasicBlock *next = &program.blocks[t->next];
        t->rank = t->next <= current ? next->repeat_rank : next->rank;
        stopped |= t->state != RUNNING;
    }
    if (stopped) release_warp(warp, width);
    return 1;
}

/* Up to the next barrier, which the block passes when its slowest warp gets there. */
static void run_warps_in_lockstep(void) {
    if (launch.order == SHUFFLED) shuffle_turns();
    u32 finished_warps = 0;
    u64 longest = 0;
    for (u32 i = 0; i < block_size; i++) {
        u32 warp = turns[i] / WARP_SIZE, lanes[WARP_SIZE], width = 0;
        if (finished_warps >> warp & 1) continue;
        finished_warps |= 1u << warp;
        for (u32 j = i; j < block_size; j++)
            if (turns[j] / WARP_SIZE == warp) lanes[width++] = turns[j] % WARP_SIZE;
        u64 issued = 0;
        while (step_warp(threads + warp * WARP_SIZE, lanes, width, &issued)) continue;
        if (issued > longest) longest = issued;
    }
    launch.chain += longest;
}

static void run_block(void) {
    unflatten(block_number, launch.grid, block_index);
    branches_left = launch.branch_budget;
    for (u64 i = 0; i < launch.shared_count; i++) {
        memset((void *)launch.shared[i].start, POISON, launch.shared[i].size);
        forget_accesses(&launch.shared[i]);
    }
    for (u32 id = 0; id < block_size; id++) {
        *threads[id] = (Thread){.state = RUNNING, .next = program.entry, .id = id};
        unflatten(id, launch.block, threads[id]->index);
        memset(threads[id]->frame, POISON, program.frame_bytes);
        turns[id] = launch.order == DESCENDING ? block_size - 1 - id : id;
    }
    do {
        if (launch.counting)
            run_warps_in_lockstep();
        else
            run_threads();
    } while (release_block(threads));
}

static void run_grid(u64 block_count) {
    restart_clock();
    random_state = launch.seed;
    if (setjmp(on_fault)) return;
    for (u64 i = 0; i < block_count; i++) {
        block_number = launch.order == DESCENDING ? block_count - 1 - i : i;
        run_block();
    }
}

__attribute__((visibility("default"))) void run_launch(Launch *request) {
    launch = *request;
    u64 block_count = (u64)launch.grid[0] * launch.grid[1] * launch.grid[2];
    u64 size = (u64)launch.block[0] * launch.block[1] * launch.block[2];
    u64 stride = sizeof(Thread) + program.frame_bytes;
    int fits = size && size <= MAX_BLOCK_SIZE && block_count && block_count < UINT32_MAX / size;
    u8 *storage = fits ? malloc(size * stride) : NULL;
    if (!storage) {
        strcpy(request->fault, "impossible size of block or grid");
        return;
    }
    block_size = size;
    for (u32 id = 0; id < block_size; id++) threads[id] = (Thread *)(storage + id * stride);
    run_grid(block_count);
    for (u64 i = 0; i < launch.shared_count; i++) forget_accesses(&launch.shared[i]);
    for (u64 i = 0; i < launch.global_count; i++) forget_accesses(&launch.global[i]);
    free(storage);
    *request = launch;
}

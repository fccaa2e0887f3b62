/* Completes barriers, votes and shuffles once all their threads have arrived. */
#include "runtime.h"

static void resume(Thread *t, u32 result, int flag) {
    if (t->request.result) *t->request.result = result;
    if (t->request.flag) *t->request.flag = flag;
    t->state = RUNNING;
}

static void shuffle(Thread **warp, u32 lanes, int lane) {
    Thread *t = warp[lane];
    int operand = t->request.lane & 31, segment = t->request.limits >> 8 & 31;
    int limit = (lane & segment) | (t->request.limits & 31 & ~segment);
    int source = t->state == SHUFFLE_UP     ? lane - operand
                 : t->state == SHUFFLE_DOWN ? lane + operand
                 : t->state == SHUFFLE_BFLY ? lane ^ operand
                                            : (lane & segment) | (operand & ~segment);
    int in_range = t->state == SHUFFLE_UP ? source >= limit : source <= limit;
    if (!in_range) source = lane;
    /* A lane that takes no part gives an undefined value. */
    resume(t, lanes >> source & 1 ? warp[source]->request.value : POISON * 0x01010101u, in_range);
}

static void complete(Thread **warp, u32 lanes, State operation) {
    if (operation >= SHUFFLE_IDX) {
        FOR_EACH_LANE(lane, lanes) shuffle(warp, lanes, lane);
        return;
    }
    /* Only syncwarp orders memory: CUDA does not promise it of votes and shuffles. */
    if (operation == WARP_SYNC && launch.checks) order_lanes(warp, lanes);
    u32 ballot = 0;
    FOR_EACH_LANE(lane, lanes) ballot |= (u32)(warp[lane]->request.value != 0) << lane;
    int all = ballot == lanes, any = ballot != 0;
    int verdict = operation == VOTE_ALL ? all : operation == VOTE_ANY ? any : all || !any;
    FOR_EACH_LANE(lane, lanes) resume(warp[lane], ballot, verdict);
}

/* The lanes that take part with `t`, or 0 while one of them has yet to arrive. */
static u32 partners(Thread **warp, u32 width, const Thread *t) {
    u32 lanes = 0;
    FOR_EACH_LANE(lane, t->request.mask) {
        if (lane >= width || warp[lane]->state == EXITED) continue;
        if (warp[lane]->state != t->state || warp[lane]->request.mask != t->request.mask) return 0;
        lanes |= 1u << lane;
    }
    return lanes;
}

/* Returns whether any lane was released. */
int release_warp(Thread **warp, u32 width) {
    int released = 0;
    for (u32 lane = 0; lane < width; lane++) {
        Thread *t = warp[lane];
        if (t->state < WARP_SYNC) continue;
        if (!(t->request.mask >> lane & 1)) fault(t, t->request.line, "lane not in its own mask");
        u32 lanes = partners(warp, width, t);
        if (lanes) complete(warp, lanes, t->state);
        released |= lanes != 0;
    }
    return released;
}

/* To be called when no thread can run. Returns 0 if all have exited. */
int release_block(Thread **threads) {
    Thread *waiting = 0;
    for (u32 i = 0; i < block_size; i++) {
        Thread *t = threads[i];
        if (t->state >= WARP_SYNC)
            fault(t, t->request.line, "deadlock: a lane in the mask never arrives");
        if (t->state != EXITED) waiting = t;
    }
    if (!waiting) return 0;

    u32 votes = 0;
    for (u32 i = 0; i < block_size; i++) {
        Thread *t = threads[i];
        if (t->state == EXITED || t->request.line != waiting->request.line)
            fault(waiting, waiting->request.line, "divergent barrier: thread %u %s", i,
                  t->state == EXITED ? "has exited" : "waits at another");
        votes += t->request.value != 0;
    }
    int verdict = waiting->state == BARRIER_AND ? votes == block_size : votes > 0;
    for (u32 i = 0; i < block_size; i++) resume(threads[i], votes, verdict);
    if (launch.checks) order_block(waiting);
    launch.barriers++;
    return 1;
}

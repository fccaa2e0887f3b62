/* Finds conflicting accesses that no barrier orders, whichever thread happened to run first. */
#include <stdlib.h>
#include <string.h>

#include "runtime.h"

typedef struct {
    u32 thread; /* within the grid, from 1; 0 for no access */
    u32 time, line;
} Access;

/* Reads and atomics do not race among themselves, so of each kind two are kept:
   the latest, and the one that the fewest kinds of synchronisation would order. */
typedef struct History {
    Access write, reads[2], atomics[2];
} History;

typedef enum { ORDERED, SAME_WARP, SAME_BLOCK, OTHER_BLOCK } Distance;

static u32 now, last_barrier;

void restart_clock(void) { now = last_barrier = 0; }

static u32 tick(const Thread *t) {
    if (now == UINT32_MAX) fault(t, t->request.line, "too many barriers for the race checker");
    return ++now;
}

void order_block(const Thread *t) { last_barrier = tick(t); }

/* Each of the lanes now sees whatever any of them could see. */
void order_lanes(Thread **warp, u32 lanes) {
    u32 merged[WARP_SIZE] = {0}, time = tick(warp[0]);
    FOR_EACH_LANE(other, ~lanes) {
        FOR_EACH_LANE(lane, lanes) {
            u32 seen = warp[lane]->synced_at[other];
            if (seen > merged[other]) merged[other] = seen;
        }
    }
    FOR_EACH_LANE(lane, lanes) merged[lane] = time;
    FOR_EACH_LANE(lane, lanes) memcpy(warp[lane]->synced_at, merged, sizeof merged);
}

static inline Distance distance(const Thread *t, const Access *earlier) {
    if (!earlier->thread) return ORDERED;
    u32 other = earlier->thread - 1 - block_number * block_size;
    if (other >= block_size) return OTHER_BLOCK;
    if (other == t->id || earlier->time < last_barrier) return ORDERED;
    if (other / WARP_SIZE != t->id / WARP_SIZE) return SAME_BLOCK;
    return earlier->time < t->synced_at[other % WARP_SIZE] ? ORDERED : SAME_WARP;
}

static int is_shared(const Region *region) {
    return region >= launch.shared && region < launch.shared + launch.shared_count;
}

static inline void require_ordered(Thread *t, Region *region, const Access *earlier, u32 line) {
    if (distance(t, earlier) == ORDERED) return;
    u32 other = earlier->thread - 1;
    fault(t, line, "%s race with block %u, thread %u, PTX line %u",
          is_shared(region) ? "shared" : "global", other / block_size, other % block_size,
          earlier->line);
}

static inline void remember(const Thread *t, Access kept[2], Access access) {
    if (distance(t, &kept[0]) > distance(t, &kept[1])) kept[1] = kept[0];
    kept[0] = access;
}

/* Histories start at one for each word, and split when a narrower access comes. */
static void refine(Thread *t, Region *region, u32 size, u32 line) {
    u32 shift = size >= 4 ? 2 : size / 2;
    u64 count = (region->size >> shift) + 1;
    History *finer = calloc(count, sizeof(History));
    if (!finer) fault(t, line, "no memory left for the race checker");
    for (u64 i = 0; region->history && i < count; i++)
        finer[i] = region->history[i >> (region->shift - shift)];
    free(region->history);
    region->history = finer;
    region->shift = shift;
}

void check_access(Thread *t, Region *region, u64 offset, u32 size, AccessKind kind, u32 line) {
    if (!region->history || size >> region->shift == 0) refine(t, region, size, line);
    Access access = {block_number * block_size + t->id + 1, now, line};
    History *history = region->history + (offset >> region->shift);
    for (History *end = history + (size >> region->shift); history < end; history++) {
        require_ordered(t, region, &history->write, line);
        for (int i = 0; i < 2; i++) {
            if (kind != READ) require_ordered(t, region, &history->reads[i], line);
            if (kind != ATOMIC) require_ordered(t, region, &history->atomics[i], line);
        }
        if (kind == WRITE)
            history->write = access;
        else if (!history->write.thread && is_shared(region))
            fault(t, line, "read of uninitialised shared memory");
        else
            remember(t, kind == READ ? history->reads : history->atomics, access);
    }
}

void forget_accesses(Region *region) {
    free(region->history);
    region->history = NULL;
}

/* What translated kernels and the parts of the runtime share. */
#pragma once
#include <stdint.h>

typedef uint8_t u8;
typedef uint16_t u16;
typedef uint32_t u32;
typedef uint64_t u64;
typedef unsigned __int128 u128;
typedef int8_t s8;
typedef int16_t s16;
typedef int32_t s32;
typedef int64_t s64;
typedef __int128 s128;
typedef float f32;
typedef double f64;

#define WARP_SIZE 32
#define POISON 0xFF /* NaN as a float, -1 as an integer */

/* Generic addresses of shared and local memory lie where no host address does. */
#define SHARED_WINDOW (1ull << 56)
#define LOCAL_WINDOW (2ull << 56)
/* Shared arrays lie far apart, so that an overrun of one does not reach the next.
   Each is as far from a round address as the host's memory for it: see Variable.skew. */
#define SHARED_SPACING (1u << 20)
#define ROUND_ADDRESS 256
#define SHARED_ADDRESS(array) \
    (((array) + 1ull) * SHARED_SPACING + launch.shared[array].start % ROUND_ADDRESS)

typedef enum { READ, WRITE, ATOMIC } AccessKind;
typedef enum { ASCENDING, DESCENDING, SHUFFLED } Order;

typedef enum {
    RUNNING,
    EXITED,
    /* Waiting for the block. */
    BARRIER, BARRIER_POPC, BARRIER_AND, BARRIER_OR,
    /* Waiting for lanes of the warp. */
    WARP_SYNC,
    VOTE_BALLOT, VOTE_ALL, VOTE_ANY, VOTE_UNI,
    SHUFFLE_IDX, SHUFFLE_UP, SHUFFLE_DOWN, SHUFFLE_BFLY,
} State;

/* The operands of the instruction at which a thread waits. */
typedef struct {
    u32 line, mask, value, lane, limits;
    u32 *result;
    u8 *flag;
} Request;

typedef struct {
    State state;
    u32 next; /* basic block */
    u32 rank; /* of that block, when the warp runs in lockstep */
    u32 id;   /* within the block */
    u32 index[3];
    u32 carry;
    Request request;
    u32 synced_at[WARP_SIZE]; /* each lane's accesses before this time are visible */
    _Alignas(16) u8 frame[];  /* local memory first, then registers */
} Thread;

typedef struct {
    u32 (*run)(Thread *); /* returns the next block */
    u32 rank, repeat_rank, line, instructions;
} BasicBlock;

typedef struct {
    const BasicBlock *blocks;
    u64 entry, frame_bytes, local_bytes;
} Program;

/* A shared array or an allocation of global memory. */
typedef struct {
    u64 start, size;
    u64 accesses[3]; /* by AccessKind */
    u64 bytes, sectors;
    struct History *history; /* one for each 2^shift bytes */
    u64 shift;
} Region;

typedef struct {
    u64 warps, threads;
} Visits;

typedef struct {
    u32 grid[3], block[3];
    const u8 **arguments;
    const u64 *variables;
    Region *shared, *global; /* the global ones sorted by start */
    Visits *visits;
    u64 shared_count, global_count, order, seed;
    u64 checks, counting, branch_budget;
    u64 barriers, chain, local_sectors;
    u64 fault_line;
    char fault[256];
} Launch;

#pragma GCC visibility push(hidden)

extern const Program program;

/* scheduler.c */
extern Launch launch;
extern u32 block_index[3], block_number, block_size;
_Noreturn void fault(const Thread *t, u32 line, const char *format, ...);

/* memory.c: each checks an access and returns the host's pointer for it. */
void *shared_memory(Thread *t, u32 address, u32 size, AccessKind kind, u32 line);
void *global_memory(Thread *t, u64 address, u32 size, AccessKind kind, u32 line);
void *local_memory(Thread *t, u64 address, u32 size, AccessKind kind, u32 line);
void *generic_memory(Thread *t, u64 address, u32 size, AccessKind kind, u32 line);

/* sectors.c: each counts the sectors that no lane has touched at this instruction yet. */
void forget_sectors(void);
u32 new_global_sectors(u64 address, u32 line);
u32 new_local_sectors(const Thread *t, u64 address, u32 size, u32 line);

/* races.c */
void check_access(Thread *t, Region *region, u64 offset, u32 size, AccessKind kind, u32 line);
void forget_accesses(Region *region);
void restart_clock(void);
void order_block(const Thread *t);
void order_lanes(Thread **warp, u32 lanes);

/* collectives.c */
int release_warp(Thread **warp, u32 width);
int release_block(Thread **threads);

#pragma GCC visibility pop

#define FOR_EACH_LANE(lane, lanes) \
    for (u32 rest = (lanes), lane; rest && (lane = __builtin_ctz(rest), 1); rest &= rest - 1)

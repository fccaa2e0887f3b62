/* The 32-byte sectors that a warp touches in one pass through a basic block. */
#include "runtime.h"

#define SECTOR_BYTES 32
#define WORD_BYTES 4
#define SLOT_BITS 16 /* room for 2,000 accesses by each lane */

static struct {
    u64 sector, pass;
    u32 line;
} touched[1 << SLOT_BITS];
static u64 pass;

void forget_sectors(void) { pass++; }

static u32 is_new(u64 sector, u32 line) {
    u32 slot = (sector + line * 0x10001ull) * 0x9E3779B97F4A7C15ull >> (64 - SLOT_BITS);
    for (; touched[slot].pass == pass; slot = (slot + 1) % (1 << SLOT_BITS))
        if (touched[slot].sector == sector && touched[slot].line == line) return 0;
    touched[slot].sector = sector, touched[slot].pass = pass, touched[slot].line = line;
    return 1;
}

/* An aligned access never straddles two. */
u32 new_global_sectors(u64 address, u32 line) { return is_new(address / SECTOR_BYTES, line); }

/* A GPU interleaves the lanes' local memory word by word. */
u32 new_local_sectors(const Thread *t, u64 address, u32 size, u32 line) {
    u32 count = 0;
    for (u64 word = address / WORD_BYTES; word * WORD_BYTES < address + size; word++)
        count += is_new((word * WARP_SIZE + t->id % WARP_SIZE) * WORD_BYTES / SECTOR_BYTES, line);
    return count;
}

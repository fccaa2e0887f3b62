/* Turns a kernel's addresses into the host's, checking bounds and alignment. */
#include "runtime.h"

static const char *const ACCESS_NAMES[] = {"read", "write", "atomic"};

static inline void check_alignment(Thread *t, u64 address, u32 size, u32 line) {
    if (address & (size - 1)) fault(t, line, "misaligned access of %u bytes", size);
}

static inline int holds(const Region *region, u64 address, u32 size) {
    return address >= region->start && address - region->start + size <= region->size;
}

void *shared_memory(Thread *t, u32 address, u32 size, AccessKind kind, u32 line) {
    u32 array = address / SHARED_SPACING - 1;
    u64 offset = array < launch.shared_count ? (u32)(address - SHARED_ADDRESS(array)) : 0;
    if (array >= launch.shared_count || offset + size > launch.shared[array].size)
        fault(t, line, "out-of-bounds shared %s", ACCESS_NAMES[kind]);
    check_alignment(t, address, size, line);
    Region *region = &launch.shared[array];
    if (launch.checks) check_access(t, region, offset, size, kind, line);
    return (void *)(region->start + offset);
}

void *global_memory(Thread *t, u64 address, u32 size, AccessKind kind, u32 line) {
    Region *region = launch.global;
    for (u64 count = launch.global_count; count > 1; count -= count / 2)
        if (region[count / 2].start <= address) region += count / 2;
    if (!launch.global_count || !holds(region, address, size))
        fault(t, line, "out-of-bounds global %s", ACCESS_NAMES[kind]);
    check_alignment(t, address, size, line);
    region->accesses[kind]++;
    region->bytes += size;
    if (launch.counting) region->sectors += new_global_sectors(address, line);
    if (launch.checks) check_access(t, region, address - region->start, size, kind, line);
    return (void *)address;
}

void *local_memory(Thread *t, u64 address, u32 size, AccessKind kind, u32 line) {
    if (address >= program.local_bytes || address + size > program.local_bytes)
        fault(t, line, "out-of-bounds local %s", ACCESS_NAMES[kind]);
    check_alignment(t, address, size, line);
    if (launch.counting) launch.local_sectors += new_local_sectors(t, address, size, line);
    return t->frame + address;
}

void *generic_memory(Thread *t, u64 address, u32 size, AccessKind kind, u32 line) {
    if (address - SHARED_WINDOW <= UINT32_MAX)
        return shared_memory(t, address - SHARED_WINDOW, size, kind, line);
    if (address - LOCAL_WINDOW <= UINT32_MAX)
        return local_memory(t, address - LOCAL_WINDOW, size, kind, line);
    return global_memory(t, address, size, kind, line);
}

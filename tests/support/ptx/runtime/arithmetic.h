/* PTX operations that take more than one C expression. */
#pragma once
#include <fenv.h>

#include "runtime.h"

#define INLINE static inline __attribute__((always_inline))

typedef union { u32 bits; f32 value; } Word;
typedef union { u64 bits; f64 value; } DoubleWord;

#define as_f32(x) ((Word){.bits = (x)}.value)
#define as_f64(x) ((DoubleWord){.bits = (x)}.value)
#define bits_of_f32(x) ((Word){.value = (x)}.bits)
#define bits_of_f64(x) ((DoubleWord){.value = (x)}.bits)

/* Subnormals become zero. Without a branch, which would slow the compiler. */
INLINE f32 flush(f32 x) {
    u32 bits = bits_of_f32(x);
    u32 is_subnormal = (s32)((bits & 0x7F800000) - 1) >> 31;
    return as_f32(bits & ~(is_subnormal >> 1));
}

/* A share of an error's bound, from -1 to 1. It looks random, but is the same for the same value. */
INLINE f64 share_of_error(f64 value) {
    return (s64)(bits_of_f64(value) * 0x9E3779B97F4A7C15ull) * 0x1p-63;
}

/* With the error that the PTX manual allows sin.approx and cos.approx: 2^-20.5 within a turn, and
   about fifty times that within fifty turns. */
static f32 rough_wave(f64 exact, f32 angle) {
    f64 turns = __builtin_fabs(angle) / 6.283185307179586;
    return exact + share_of_error(exact) * 6.7e-7 * (turns > 1 ? turns : 1);
}

/* And lg2.approx, whose error is absolute from 1/2 to 2. So near 1 it may have the wrong sign. */
static f32 rough_log2(f32 x) {
    f64 exact = __builtin_log2(x), error = share_of_error(x) * 0x1p-22;
    return __builtin_fabs(exact) < 1 ? exact + error : exact * (1 + error);
}

static f64 saturate(f64 x) { return x > 1 ? 1 : x > 0 ? x : 0; }

static s64 clamp_to_signed(f64 x, int bits) {
    u64 limit = 1ull << (bits - 1);
    if (x != x) return bits == 64 ? limit : 0;
    return x >= (f64)limit ? (s64)(limit - 1) : x <= -(f64)limit ? (s64)-limit : (s64)x;
}

static u64 clamp_to_unsigned(f64 x, int bits) {
    u64 half = 1ull << (bits - 1);
    if (x != x) return bits == 64 ? half : 0;
    return x >= 2 * (f64)half ? 2 * half - 1 : x <= 0 ? 0 : (u64)x;
}

static u64 low_bits(u32 count) { return count >= 64 ? ~0ull : (1ull << count) - 1; }

static s32 highest_bit(u64 x) { return x ? 63 - __builtin_clzll(x) : -1; }

static u64 reverse_bits(u64 x, int bits) {
    u64 reversed = 0;
    for (int i = 0; i < bits; i++) reversed |= (x >> i & 1) << (bits - 1 - i);
    return reversed;
}

static u64 extract_bits(u64 x, u8 start, u8 length, int bits, int is_signed) {
    if (length == 0) return 0;
    int end = start + length < bits ? start + length : bits;
    u64 kept = start < end ? low_bits(end - start) : 0;
    u64 extension = is_signed && x >> (end - 1) & 1 ? ~kept : 0;
    return (x >> (start & 63) & kept) | extension;
}

static u64 insert_bits(u64 field, u64 into, u8 start, u8 length) {
    if (start > 63) return into;
    u64 mask = low_bits(length) << start;
    return (into & ~mask) | (field << start & mask);
}

static u32 permute_bytes(u32 low, u32 high, u32 selectors) {
    u64 bytes = (u64)high << 32 | low;
    u32 result = 0;
    for (int i = 0; i < 4; i++) {
        u32 selector = selectors >> 4 * i;
        s8 byte = bytes >> 8 * (selector & 7);
        result |= (u32)(u8)(selector & 8 ? byte >> 7 : byte) << 8 * i;
    }
    return result;
}

static u32 look_up_bits(u32 a, u32 b, u32 c, u32 truth_table) {
    u32 result = 0;
    for (int row = 0; row < 8; row++)
        if (truth_table >> row & 1)
            result |= (row & 4 ? a : ~a) & (row & 2 ? b : ~b) & (row & 1 ? c : ~c);
    return result;
}

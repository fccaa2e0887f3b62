/* One stream of random numbers. gpusim uses another generator, and another way to normals. */
#include "simulation.h"

static uint64_t state;

/* SplitMix64 (Steele, Lea and Flood, 2014). */
static uint64_t random_bits(void) {
    state += 0x9e3779b97f4a7c15u;
    uint64_t bits = state;
    bits = (bits ^ (bits >> 30)) * 0xbf58476d1ce4e5b9u;
    bits = (bits ^ (bits >> 27)) * 0x94d049bb133111ebu;
    return bits ^ (bits >> 31);
}

void seed_random(uint64_t seed) {
    state = seed;
    state = random_bits(); /* so that neighbouring seeds start far apart */
}

/* Between 0 and 1. */
double uniform(void) { return ((double)(random_bits() >> 11) + 0.5) * 0x1p-53; }

/* Two independent standard normals, by Marsaglia's polar method. */
Vector normal_pair(void) {
    Vector point;
    double square;
    do {
        point.x = 2 * uniform() - 1;
        point.y = 2 * uniform() - 1;
        square = dot(point, point);
    } while (square >= 1 || square == 0);
    return times(sqrt(-2 * log(square) / square), point);
}

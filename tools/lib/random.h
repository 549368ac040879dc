/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Random numbers by SplitMix64 (Steele, Lea and Flood). A seed gives the same numbers on every
 * machine, so runs can be repeated. The state starts as the seed.
 */
#ifndef LIB_RANDOM_H
#define LIB_RANDOM_H

#include <linux/types.h>

static inline __u64 random_next(__u64 *state)
{
	__u64 z = *state += 0x9e3779b97f4a7c15ULL;

	z = (z ^ z >> 30) * 0xbf58476d1ce4e5b9ULL;
	z = (z ^ z >> 27) * 0x94d049bb133111ebULL;
	return z ^ z >> 31;
}

/* Returns a number from 0 up to, but not including, @bound. */
static inline __u64 random_below(__u64 *state, __u64 bound)
{
	return (__uint128_t)random_next(state) * bound >> 64;
}

/* Returns a number from 0 up to, but not including, 1. */
static inline double random_fraction(__u64 *state)
{
	return (double)(random_next(state) >> 11) / (1ULL << 53);
}

#endif /* LIB_RANDOM_H */

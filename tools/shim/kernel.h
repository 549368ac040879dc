/* SPDX-License-Identifier: GPL-2.0 */
/*
 * shim/ imitates as much of the kernel as the module's pure sources use, so that lpnsctl, lpns-sim
 * and the fuzzers can compile those sources for user space. It calls only the C library and zlib.
 * It is correct for one thread only, because its barriers and atomics are plain accesses.
 *
 * The Makefile includes this header ahead of each such source, and creates an empty file for each
 * kernel header that the sources name.
 */
#ifndef SHIM_KERNEL_H
#define SHIM_KERNEL_H

#include <assert.h>
#include <endian.h>
#include <errno.h>
#include <linux/types.h>
#include <math.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <zlib.h>

#include "list.h"

typedef __u8 u8;
typedef __u16 u16;
typedef __u32 u32;
typedef __u64 u64;
typedef __s64 s64;

#define S32_MAX		((int)(~0U >> 1))
#define U32_MAX		(~0U)
#define U64_MAX		(~0ULL)
#define NSEC_PER_MSEC	1000000L
#define NSEC_PER_SEC	1000000000L

#define ARRAY_SIZE(array)		(sizeof(array) / sizeof((array)[0]))
#define container_of(ptr, type, member)	((type *)((char *)(ptr) - offsetof(type, member)))
#define struct_size(ptr, member, nr)	(sizeof(*(ptr)) + (nr) * sizeof(*(ptr)->member))

#define READ_ONCE(place)		(place)
#define data_race(value)		(value)	/* no other thread writes */
#define WRITE_ONCE(place, value)	((place) = (value))
#define smp_store_release(ptr, value)	(*(ptr) = (value))	/* no other thread looks */
#define smp_load_acquire(ptr)		(*(ptr))		/* no other thread writes */
#define cond_resched()			((void)0)
#define atomic_t			int
#define __printf(string, first)		__attribute((format(printf, string, first)))
#define unlikely(condition)		(condition)
#define noinline			__attribute((__noinline__))
#define __flatten			__attribute((__flatten__))
#define __aligned(bytes)		__attribute((aligned(bytes)))

#define GFP_KERNEL		0
#define __GFP_NOWARN		0
#define __GFP_RETRY_MAYFAIL	0
#define kcalloc(nr, bytes, gfp)	calloc(nr, bytes)
#define kzalloc(bytes, gfp)	calloc(1, bytes)
#define kfree			free
#define kvcalloc		kcalloc
#define kvzalloc		kzalloc
#define kvfree			free

#define cpu_to_le32		htole32
#define cpu_to_le64		htole64
#define le32_to_cpu		le32toh
#define le64_to_cpu(value)	((u64)le64toh(value))
#define crc32_le(crc, data, bytes)	(~(u32)crc32(~(u32)(crc), data, bytes))

#define DIV_ROUND_UP(value, divisor)	(((value) + (divisor) - 1) / (divisor))
#define round_up(value, power)		((((value) - 1) | ((typeof(value))(power) - 1)) + 1)
#define BIT_ULL(bit)			(1ULL << (bit))
#define BITS_TO_LONGS(bits)		DIV_ROUND_UP(bits, 64)
#define hweight64			__builtin_popcountll
#define __ffs64				__builtin_ctzll
#define fls64(bits)			(64 - __builtin_clzll(bits))
#define __fls(bits)			(fls64(bits) - 1)

static inline bool test_bit(unsigned long bit, const unsigned long *map)
{
	return map[bit / 64] >> bit % 64 & 1;
}

static inline bool __test_and_set_bit(unsigned long bit, unsigned long *map)
{
	bool was = test_bit(bit, map);

	map[bit / 64] |= 1UL << bit % 64;
	return was;
}

#define min(a, b) \
	({ typeof(a) min_a = (a); typeof(b) min_b = (b); min_a < min_b ? min_a : min_b; })
#define max(a, b) \
	({ typeof(a) max_a = (a); typeof(b) max_b = (b); max_a > max_b ? max_a : max_b; })
#define min_t(type, a, b)		min((type)(a), (type)(b))
#define max_t(type, a, b)		max((type)(a), (type)(b))
#define clamp(value, low, high)		min(max(value, low), high)
#define clamp_t(type, value, low, high)	clamp((type)(value), (type)(low), (type)(high))

static inline u64 min_not_zero(u64 a, u64 b)
{
	return !a || (b && b < a) ? b : a;
}

static inline bool sysfs_streq(const char *text, const char *word)
{
	return !strncmp(text, word, strlen(word)) &&
	       (!text[strlen(word)] || !strcmp(text + strlen(word), "\n"));
}

static inline int kstrtou64(const char *text, unsigned int base, u64 *value)
{
	char *end;

	*value = strtoull(text, &end, base);
	return end > text && sysfs_streq(end, "") ? 0 : -EINVAL;
}

#define scnprintf(text, size, ...)	min_t(size_t, snprintf(text, size, __VA_ARGS__), (size) - 1)

static inline unsigned long gcd(unsigned long a, unsigned long b)
{
	return b ? gcd(b, a % b) : a;
}

static inline u64 div_u64(u64 dividend, u32 divisor)
{
	return dividend / divisor;
}

static inline u64 div64_u64(u64 dividend, u64 divisor)
{
	return dividend / divisor;
}

static inline s64 div64_s64(s64 dividend, s64 divisor)
{
	return dividend / divisor;
}

static inline u64 mul_u64_u64_div_u64(u64 a, u64 b, u64 divisor)
{
	return (__uint128_t)a * b / divisor;
}

static inline u64 mul_u64_u64_shr(u64 a, u64 b, unsigned int shift)
{
	return (__uint128_t)a * b >> shift;
}

#define int_sqrt64(value)		((u32)sqrt(value))
#define abs(value)			llabs(value)

#endif /* SHIM_KERNEL_H */

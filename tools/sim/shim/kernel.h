/* SPDX-License-Identifier: GPL-2.0 */
/* As much of the kernel's headers as drivers/lpns/qos/ uses, for one thread in user space. */
#ifndef SIM_SHIM_KERNEL_H
#define SIM_SHIM_KERNEL_H

#include <linux/types.h>
#include <stdbool.h>
#include <stddef.h>

typedef __u8 u8;
typedef __u32 u32;
typedef __u64 u64;
typedef __s64 s64;

#define U32_MAX		(~0U)
#define U64_MAX		(~0ULL)
#define NSEC_PER_MSEC	1000000L
#define NSEC_PER_SEC	1000000000L

#define ARRAY_SIZE(array)		(sizeof(array) / sizeof((array)[0]))
#define container_of(ptr, type, member)	((type *)((char *)(ptr) - offsetof(type, member)))
#define WRITE_ONCE(place, value)	((place) = (value))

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

static inline u64 div_u64(u64 dividend, u32 divisor)
{
	return dividend / divisor;
}

static inline u64 div64_u64(u64 dividend, u64 divisor)
{
	return dividend / divisor;
}

static inline u64 mul_u64_u64_div_u64(u64 a, u64 b, u64 divisor)
{
	return (__uint128_t)a * b / divisor;
}

#endif /* SIM_SHIM_KERNEL_H */

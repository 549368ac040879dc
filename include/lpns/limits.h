/* SPDX-License-Identifier: GPL-2.0 */
/* Limits that the module and the tools both need. */
#ifndef LPNS_LIMITS_H
#define LPNS_LIMITS_H

#define LPNS_MAX_TENANTS	256	/* in a pool, and as many again from its profiles */
#define LPNS_MAX_IO_QUEUES	64
#define LPNS_MAX_HWQS		64	/* so that a u64 can have a bit for each */
#define LPNS_MAX_OMEGA		1000000
#define LPNS_MAX_EXPONENT	8

/* These keep the level of a token bucket from overflowing. */
#define LPNS_MAX_RATE		(1ULL << 40)
#define LPNS_MAX_BURST		(1ULL << 32)
#define LPNS_MAX_BURST_MS	86400000

#define LPNS_MAX_GUARANTEE	100000000

/* A controller always accepts this much, though under a low rate limit it advertises less. */
#define LPNS_MAX_IO_ENTRIES	1024
#define LPNS_MAX_XFER_BYTES	(1U << 20)

/* A Linux guest gives up on a command after this long, and resets its controller. */
#define LPNS_GUEST_TIMEOUT_MS	30000
/* Windows does so after about this long. */
#define LPNS_MIN_GUEST_TIMEOUT_MS	10000

#endif /* LPNS_LIMITS_H */

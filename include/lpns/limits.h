/* SPDX-License-Identifier: GPL-2.0 */
/* Limits of a controller that the module and the tools both need. */
#ifndef LPNS_LIMITS_H
#define LPNS_LIMITS_H

/* A controller always accepts this much, though under a low rate limit it advertises less. */
#define LPNS_MAX_IO_ENTRIES	1024
#define LPNS_MAX_XFER_BYTES	(1U << 20)

/* A Linux guest gives up on a command after this long, and resets its controller. */
#define LPNS_GUEST_TIMEOUT_MS	30000

#endif /* LPNS_LIMITS_H */

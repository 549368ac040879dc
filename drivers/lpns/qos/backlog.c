// SPDX-License-Identifier: GPL-2.0
/*
 * A guest's clock for a command starts when it queues the command, so under a low rate limit a full
 * queue makes it time out. A controller cannot hurry, but it can tell the guest to queue less. The
 * guest's driver reads those sizes only when it starts.
 */
#include <linux/math64.h>
#include <linux/minmax.h>
#include <lpns/limits.h>

#include "backlog.h"

/*
 * Full queues are to drain in this time. The sizes are chosen before anything is known of the
 * guest, so this leaves a third to spare of the shortest timeout that any guest has.
 */
#define PATIENCE_SECONDS	(LPNS_MIN_GUEST_TIMEOUT_MS / 1000 * 2 / 3)

/*
 * Queues are cut to this length before transfers are made smaller, since the same bytes in more
 * commands would use up more of a limit on commands.
 */
#define AMPLE_ENTRIES		256

/* Less than this would cripple a guest whose limits are lifted later. */
#define MIN_ENTRIES		32
#define MIN_COMMAND_BYTES	(64U << 10)

/* Returns the lowest standard rate of @measure that can apply to a command, or 0 if none does. */
static u64 lowest_rate(const struct lpns_arbiter *arbiter,
		       const struct lpns_arbiter_qos_set *qos_set, enum lpns_measure measure)
{
	enum lpns_scope scope;
	u64 rate = 0;

	for (scope = 0; scope < LPNS_NR_SCOPES; scope++) {
		rate = min_not_zero(rate, qos_set->buckets[scope][measure].rate);
		rate = min_not_zero(rate, arbiter->limits[scope][measure].rate);
	}
	return rate;
}

/* Returns how much each of a tenant's queues may hold at @rate. */
static u64 backlog_allowance(u64 rate, u32 sharers, u32 queues)
{
	return rate ? div_u64(rate * PATIENCE_SECONDS, sharers * queues) : U32_MAX;
}

/* Returns the largest sizes for @queues queues that drain in good time, as far as there are any. */
struct lpns_queue_sizes lpns_backlog_fit(const struct lpns_arbiter *arbiter,
					 const struct lpns_arbiter_qos_set *qos_set, u32 sharers,
					 u32 queues)
{
	u64 commands = backlog_allowance(lowest_rate(arbiter, qos_set, LPNS_IOPS), sharers, queues);
	u64 bytes = backlog_allowance(lowest_rate(arbiter, qos_set, LPNS_BPS), sharers, queues);
	u32 command_bytes = LPNS_MAX_XFER_BYTES;

	commands = clamp_t(u64, commands, MIN_ENTRIES - 1, LPNS_MAX_IO_ENTRIES - 1);
	while (min_t(u64, commands, AMPLE_ENTRIES - 1) * command_bytes > bytes &&
	       command_bytes > MIN_COMMAND_BYTES)
		command_bytes /= 2;
	commands = clamp_t(u64, div_u64(bytes, command_bytes), MIN_ENTRIES - 1, commands);
	return (struct lpns_queue_sizes){ queues, commands + 1, command_bytes };
}

/* Returns how long the rate limits make the last command wait if all queues are full. */
u64 lpns_backlog_wait_ms(const struct lpns_arbiter *arbiter,
			 const struct lpns_arbiter_qos_set *qos_set, u32 sharers,
			 const struct lpns_queue_sizes *sizes)
{
	u64 thousandths = 1000ULL * sharers * sizes->queues * (sizes->entries - 1);
	u64 iops = lowest_rate(arbiter, qos_set, LPNS_IOPS);
	u64 bps = lowest_rate(arbiter, qos_set, LPNS_BPS);

	return max(iops ? div64_u64(thousandths, iops) : 0,
		   bps ? div64_u64(thousandths * sizes->command_bytes, bps) : 0);
}

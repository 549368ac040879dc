// SPDX-License-Identifier: GPL-2.0
/*
 * The poller counts in memory that nobody else reads. Every interval it copies
 * the totals into the phase that readers are not using, and swaps the phases. It
 * never waits; a reader that was overtaken by a swap reads again.
 */
#include <linux/minmax.h>
#include <asm/barrier.h>

#include "detector.h"

/* Times in @bucket are below this. The last one also takes all that are longer. */
u64 lpns_bucket_limit_ns(unsigned int bucket)
{
	return (u64)(LPNS_STEPS + bucket % LPNS_STEPS + 1) <<
	       (bucket / LPNS_STEPS + LPNS_TICK_SHIFT);
}

void lpns_probe_publish(struct lpns_probe *probe, u32 backlog, u64 now_ns)
{
	struct lpns_counts *live = &probe->live;
	unsigned int sequence = probe->sequence;

	if (backlog || live->commands != probe->phases[sequence % 2].commands)
		live->busy_ns = now_ns;
	live->intervals++;
	live->backlog_sum += backlog;
	live->backlog = backlog;

	/* Whoever sees this phase change must also see the swap that freed it. */
	smp_wmb();
	probe->phases[(sequence + 1) % 2] = *live;
	/* Pairs with the acquire in lpns_probe_read(). */
	smp_store_release(&probe->sequence, sequence + 1);
}

void lpns_probe_read(const struct lpns_probe *probe, struct lpns_counts *counts)
{
	unsigned int sequence;

	do {
		/* Pairs with the release in lpns_probe_publish(). */
		sequence = smp_load_acquire(&probe->sequence);
		*counts = probe->phases[sequence % 2];
		smp_rmb();	/* and this with its write barrier */
	} while (READ_ONCE(probe->sequence) != sequence);
}

bool lpns_counts_active(const struct lpns_counts *counts, u64 now_ns)
{
	return counts->busy_ns && now_ns < counts->busy_ns + LPNS_ACTIVE_NS;
}

/* A tenant's counts are the sum of its queues'. */
void lpns_counts_add(struct lpns_counts *sum, const struct lpns_counts *counts)
{
	sum->commands += counts->commands;
	sum->read_bytes += counts->read_bytes;
	sum->written_bytes += counts->written_bytes;
	sum->work += counts->work;
	sum->held_ns += counts->held_ns;
	sum->device_ns += counts->device_ns;
	sum->backlog += counts->backlog;
	sum->busy_ns = max(sum->busy_ns, counts->busy_ns);
}

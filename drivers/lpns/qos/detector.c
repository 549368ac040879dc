// SPDX-License-Identifier: GPL-2.0
/*
 * The poller counts in memory that nobody else reads. Every interval it copies
 * the totals into the phase that readers are not using, and swaps the phases. It
 * never waits; a reader that was overtaken by a swap reads again.
 */
#include <linux/bitops.h>
#include <linux/minmax.h>
#include <asm/barrier.h>

#include "detector.h"

#define TICK_SHIFT	8	/* times are first cut to ticks of 256 ns */
#define STEP_BITS	2
#define STEPS		(1 << STEP_BITS)

static unsigned int bucket_of(u64 ns)
{
	u64 ticks = max_t(u64, ns >> TICK_SHIFT, STEPS);
	unsigned int octave = fls64(ticks) - 1 - STEP_BITS;

	return min_t(u64, octave * STEPS + (ticks >> octave) - STEPS, LPNS_LATENCY_BUCKETS - 1);
}

/* Times in @bucket are below this. The last one also takes all that are longer. */
u64 lpns_bucket_limit_ns(unsigned int bucket)
{
	return (u64)(STEPS + bucket % STEPS + 1) << (bucket / STEPS + TICK_SHIFT);
}

static void count(u64 *buckets, u64 ns)
{
	u64 *bucket = &buckets[bucket_of(ns)];

	WRITE_ONCE(*bucket, *bucket + 1);
}

void lpns_probe_record(struct lpns_probe *probe, u32 read_bytes, u32 written_bytes, u32 work,
		       u64 held_ns, u64 device_ns)
{
	struct lpns_counts *live = &probe->live;

	live->commands++;
	live->read_bytes += read_bytes;
	live->written_bytes += written_bytes;
	live->work += work;
	live->held_ns += held_ns;
	live->device_ns += device_ns;
	count(probe->held, held_ns);
	count(probe->device, device_ns);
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

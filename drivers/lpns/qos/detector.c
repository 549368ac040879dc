// SPDX-License-Identifier: GPL-2.0
/*
 * Hands a virtual queue's counts from its poller to other threads, without a lock.
 *
 * The poller counts in memory that no other thread reads. There are two published copies of the
 * totals, called phases. At the end of each interval, and before it sleeps, the poller fills the
 * phase that readers are not using, and swaps the two. It never waits; a reader that was overtaken
 * by a swap reads again.
 */
#include <linux/minmax.h>
#include <asm/barrier.h>

#include "detector.h"

/* Counts @intervals at whose ends @backlog commands were waiting or in flight. */
void lpns_detector_sample(struct lpns_detector *detector, u64 backlog, u64 intervals)
{
	detector->live.intervals += intervals;
	detector->live.backlog_sum += backlog * intervals;
}

/* Publishes the counts, with @backlog commands waiting or in flight. Only the poller calls this. */
void lpns_detector_publish(struct lpns_detector *detector, u32 backlog, u64 now_ns)
{
	struct lpns_counts *live = &detector->live;
	unsigned int sequence = detector->sequence;

	if (backlog || live->commands != detector->phases[sequence % 2].commands)
		live->busy_ns = now_ns;
	live->backlog = backlog;

	/* A reader that sees this phase being overwritten must also see the previous swap. */
	smp_wmb();
	detector->phases[(sequence + 1) % 2] = *live;
	/* Pairs with the acquire in lpns_detector_read(). */
	smp_store_release(&detector->sequence, sequence + 1);
}

/* Copies the totals that were last published to @counts. Any thread may call this. */
void lpns_detector_read(const struct lpns_detector *detector, struct lpns_counts *counts)
{
	unsigned int sequence;

	do {
		/* Pairs with the release in lpns_detector_publish(). */
		sequence = smp_load_acquire(&detector->sequence);
		/* A copy that the poller was overwriting is thrown away. */
		*counts = data_race(detector->phases[sequence % 2]);
		smp_rmb();	/* pairs with smp_wmb() in lpns_detector_publish() */
	} while (READ_ONCE(detector->sequence) != sequence);
}

/* Returns true if the queue has had a command within the last LPNS_ACTIVE_NS. */
bool lpns_counts_active(const struct lpns_counts *counts, u64 now_ns)
{
	return counts->busy_ns && now_ns < counts->busy_ns + LPNS_ACTIVE_NS;
}

/* Adds one queue's @counts to its tenant's @sum, except for intervals and backlog_sum. */
void lpns_counts_add(struct lpns_counts *sum, const struct lpns_counts *counts)
{
	sum->commands += counts->commands;
	sum->read_bytes += counts->read_bytes;
	sum->written_bytes += counts->written_bytes;
	sum->cost += counts->cost;
	sum->held_ns += counts->held_ns;
	sum->device_ns += counts->device_ns;
	sum->extra_slices += counts->extra_slices;
	sum->backlog += counts->backlog;
	sum->busy_ns = max(sum->busy_ns, counts->busy_ns);
}

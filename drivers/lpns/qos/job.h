/* SPDX-License-Identifier: GPL-2.0 */
/*
 * qos/ owns the policy: it decides which I/O may go to the SSD, when, and on which hardware
 * queue.
 *
 *   arbiter.c   admits jobs under the rate limits and the window, and charges their tenants
 *   bucket.c    the token bucket behind every rate limit
 *   governor.c  derives the arbiter's parameters from settings and measurements
 *   feedback.c  finds the rate of the fair queue, while omega is auto; its comment explains how
 *   allowance.c tells a modest latency tenant from a greedy one, by charging it an allowance
 *   target.c    holds one kind of a tenant's commands to its targets
 *   goal.c      the control loop for one mean or one tail
 *   guarantee.c the rates below which a QoS set is not held back
 *   admission.c what a pool can guarantee, from what is known of its SSD and its tenants
 *   room.c      foresees what guarantees would do to latency targets
 *   model.c     learns the SSD's idle latency, capacity and costs
 *   meter.h     times one tenant's commands for the feedback
 *   cost.c      what a job costs, and the slices of a large one
 *   calculus.c  the formulas that relate Ω to the window and to the latency bound
 *   binding.c   assigns hardware queues to the guests' queues
 *   backlog.c   how long a guest's queues can take to drain under its rate limits
 *   host_load.c estimates the I/O on the SSD that is not the tenants'
 *   settings.c  the tables of the settings, and their text
 *   detector.c  counts and times the commands of one guest queue
 *   diagnosis.c says whether a tenant's commands have been too slow, and why
 *   misses.c    keeps the record of the times at which they were
 *
 * The folder calls no other, and it is pure: time is an argument, and it touches no device,
 * lock or thread, so KUnit and lpns-sim run the same source as the module. It runs in its
 * caller's thread and never sleeps. In the module, the callers in sched/ serialize it.
 *
 * This header defines the job, which is all that the policy knows of a command.
 */
#ifndef LPNS_QOS_JOB_H
#define LPNS_QOS_JOB_H

#include <linux/list.h>
#include <linux/math64.h>
#include <linux/minmax.h>

/*
 * The cost of a command is the load that it puts on the SSD. The base cost is that of one 4 KiB
 * read. Costs and Ω are counted in hundredths of the base cost.
 */
#define LPNS_BASE_COST		100
#define LPNS_BASE_COST_BYTES	4096

/* The longest read or write. Zeroing and discarding can be longer. */
#define LPNS_MAX_TRANSFER_BYTES	(1U << 20)

/*
 * Returns @value * @times / @over, but at most 2^60. Guests influence most of the operands, and on
 * x86 mul_u64_u64_div_u64() faults if the result does not fit.
 */
static inline u64 lpns_scale(u64 value, u64 times, u64 over)
{
	const u64 most = 1ULL << 60;

	if (mul_u64_u64_shr(value, times, 64) >= over)
		return most;
	return min(mul_u64_u64_div_u64(value, times, over), most);
}

/* Each kind has a cost of its own. All but reads count against the limits on writes. */
enum lpns_job_kind {
	LPNS_JOB_READ,
	LPNS_JOB_WRITE,
	LPNS_JOB_DISCARD,
	LPNS_JOB_FLUSH,
	LPNS_NR_JOB_KINDS
};

/**
 * struct lpns_job - the policy's view of a command
 * @node: links the job into its tenant's list of waiting or of granted jobs, or into a list of its
 *	owner's
 * @queued_ns: when the job first had to wait in the arbiter; 0 if it has not
 * @bytes: the number of tokens that the job takes from limits on bytes a second
 * @left_bytes: how much of the device the job has still to read, write or discard
 * @slice_bytes: how much of that the arbiter has admitted. If that is not all, the owner does
 *	that much, releases the job, and offers the rest again with @resumed set.
 * @cost: the room that the admitted slice takes in the window
 * @kind: an enum lpns_job_kind
 * @indivisible: the job cannot be done in slices
 * @resumed: an earlier slice has been done, and has paid the tokens for the whole job
 * @waived: a guest's write waits for this job of UPI's, so its QoS set's lack of tokens does not
 *	lower its priority. The owner sets @resumed with it, so that it needs none.
 * @modest: the tenant's allowance covered the job when it arrived
 * @reserved: the job was admitted within a latency tenant's depth
 * @urgent: the job takes no room in the window
 * @uncounted: the job is paced, but does not count against the feedback's window
 *
 * The owner sets @bytes, @left_bytes, @kind and @indivisible, and the arbiter sets the rest.
 */
struct lpns_job {
	struct list_head node;
	u64 queued_ns;
	u32 bytes;
	u32 left_bytes;
	u32 slice_bytes;
	u32 cost;
	u8 kind;
	bool indivisible;
	bool resumed;
	bool waived;
	bool modest;
	bool reserved;
	bool urgent;
	bool uncounted;
};

#endif /* LPNS_QOS_JOB_H */

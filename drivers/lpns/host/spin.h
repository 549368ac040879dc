/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The rules for how long a poller spins. They are pure, so that KUnit can test them.
 *
 * Spinning through a gap costs the CPU time of the gap. Sleeping through it costs a wake-up, which
 * also delays the command that ends the gap. So a poller never spins for longer than a few wake-ups
 * would take, and does not begin unless the tenant's recent gaps have often ended within that time.
 */
#ifndef LPNS_HOST_SPIN_H
#define LPNS_HOST_SPIN_H

#include <linux/bitops.h>
#include <linux/minmax.h>
#include <linux/time64.h>

/*
 * A spin lasts up to this many wake-ups. A poller can time only its own part of one, and not the VM
 * exit before it. LPNS_MIN_SPIN_NS is KVM's default for halt_poll_ns, which has the same purpose.
 */
#define LPNS_SPIN_WAKE_UPS	8
#define LPNS_MIN_SPIN_NS	(200 * NSEC_PER_USEC)
#define LPNS_MAX_SPIN_NS	(2 * NSEC_PER_MSEC)

/* Spinning pays if this many of the last eight gaps were short. A burst has one long gap only. */
#define LPNS_SHORT_GAPS		2

/**
 * struct lpns_gaps - the last eight waits of one kind
 * @were_short: a bit for each, set if a spin would have outlasted it; bit 0 is the latest
 */
struct lpns_gaps {
	u8 were_short;
};

/* Returns the new average. A wake-up that had to wait for the CPU says little, so it is capped. */
static inline u64 lpns_average_wake_up_ns(u64 average_ns, u64 latest_ns)
{
	return (7 * average_ns + min_t(u64, latest_ns, LPNS_MAX_SPIN_NS / LPNS_SPIN_WAKE_UPS)) / 8;
}

static inline u64 lpns_spin_ns(u64 wake_up_ns)
{
	return max_t(u64, LPNS_SPIN_WAKE_UPS * wake_up_ns, LPNS_MIN_SPIN_NS);
}

static inline void lpns_gaps_add(struct lpns_gaps *gaps, u64 gap_ns, u64 wake_up_ns)
{
	gaps->were_short = gaps->were_short << 1 | (gap_ns <= lpns_spin_ns(wake_up_ns));
}

static inline bool lpns_spinning_pays(const struct lpns_gaps *gaps)
{
	return hweight8(gaps->were_short) >= LPNS_SHORT_GAPS;
}

#endif /* LPNS_HOST_SPIN_H */

/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The rules for holding an interrupt back although the guest has not asked for coalescing. They are
 * pure, so that KUnit can test them.
 *
 * A guest that is slower than the SSD gets an interrupt for each command, and each costs it a VM
 * exit. Yet while it is still sending commands it has no use for one. So an interrupt waits until
 * the guest has as many commands outstanding as it usually keeps: its depth. The depth rises when
 * the guest is seen to have more, and now and then it is doubled on trial. If an interrupt has to
 * wait out its whole time, the depth falls back and the next trial is put off for longer.
 */
#ifndef LPNS_NVME_MODERATION_H
#define LPNS_NVME_MODERATION_H

#include <linux/minmax.h>
#include <linux/types.h>

/* Past this, the interrupt is a small part of a command's cost. */
#define LPNS_MAX_MODERATED_DEPTH	32U

/* A trial comes after 8 to 4096 interrupts, so a guest at depth 1 soon waits for few of them. */
#define LPNS_MIN_TRIAL_GAP		8U
#define LPNS_MAX_TRIAL_BACKOFF		9U

/**
 * struct lpns_moderation - what has been learnt about one vector; all zeroes holds nothing back
 * @depth: an interrupt waits while fewer commands than this are outstanding
 * @backoff: log2 of the time between trials, in units of %LPNS_MIN_TRIAL_GAP interrupts
 * @in_trial: @depth has been raised, and no interrupt has waited in vain since
 * @in_time: how many interrupts in a row have not had to wait out their time
 */
struct lpns_moderation {
	u8 depth;
	u8 backoff;
	bool in_trial;
	u16 in_time;
};

/*
 * Whether to go on holding an interrupt back. @outstanding counts the commands that are in flight
 * or whose completion has not been signalled, and @expired says that the time for holding is up.
 * A result of false counts as an interrupt.
 */
static inline bool lpns_moderation_holds(struct lpns_moderation *learnt, u32 outstanding,
					 bool expired)
{
	if (outstanding < learnt->depth) {
		if (!expired)
			return true;
		learnt->depth = max_t(u32, outstanding, learnt->depth / 2);
		learnt->backoff = min_t(u32, learnt->backoff + 1, LPNS_MAX_TRIAL_BACKOFF);
		learnt->in_trial = false;
		learnt->in_time = 0;
	} else if (outstanding > max_t(u32, learnt->depth, 1)) {
		learnt->depth = min(outstanding, LPNS_MAX_MODERATED_DEPTH);
	} else if (++learnt->in_time >= LPNS_MIN_TRIAL_GAP << learnt->backoff ||
		   (learnt->in_trial && learnt->in_time >= LPNS_MIN_TRIAL_GAP)) {
		if (learnt->in_trial)
			learnt->backoff = 0;
		learnt->depth = clamp_t(u32, 2 * learnt->depth, 2, LPNS_MAX_MODERATED_DEPTH);
		learnt->in_trial = true;
		learnt->in_time = 0;
	}
	return false;
}

#endif /* LPNS_NVME_MODERATION_H */

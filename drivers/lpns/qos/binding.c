// SPDX-License-Identifier: GPL-2.0
/*
 * Assigns hardware queues to the active virtual queues, so that a latency tenant's commands do
 * not queue behind those of other tenants. A 1-1 hardware queue serves one tenant, and a 1-N
 * queue serves any number. The 1-1 queues are handed out in this order:
 *
 *  1. one to each latency tenant, even if another tenant must give up its second one;
 *  2. one to each further queue of a latency tenant;
 *  3. the rest, on loan, to the throughput queues with the largest backlogs.
 *
 * A remaining virtual queue joins a 1-1 queue that its tenant owns, or else uses a 1-N queue.
 * Every step starts from the bindings in force and moves only what it must, so nothing moves
 * under a steady load.
 */
#include <linux/bitops.h>
#include <linux/limits.h>
#include <linux/math64.h>

#include "binding.h"

/* A virtual queue with a mean backlog below one command gains nothing from a 1-1 queue. */
#define MIN_BORROWER_WEIGHT	LPNS_WEIGHT_SCALE

/* Returns the lowest queue in @mask that is not below @hwq, or LPNS_NO_HWQ. */
static u8 next_hwq(u64 mask, unsigned int hwq)
{
	return hwq < LPNS_MAX_HWQS && mask >> hwq ? hwq + __ffs64(mask >> hwq) : LPNS_NO_HWQ;
}

#define for_each_hwq(hwq, mask) \
	for (hwq = next_hwq(mask, 0); hwq != LPNS_NO_HWQ; hwq = next_hwq(mask, (hwq) + 1))

/* The state of one call of lpns_bind(). @holders has the owner or borrower of each 1-1 queue. */
struct round {
	const struct lpns_layout *layout;
	struct list_head *active;
	struct lpns_binding *holders[LPNS_MAX_HWQS];
};

/* Clears up to @nr of the set bits in @from, the lowest of @first before all, and returns them. */
static u64 take_lowest(u64 *from, u64 first, unsigned int nr)
{
	u64 before = *from;

	for (; nr && *from; nr--)
		*from &= ~BIT_ULL(__ffs64(*from & first ?: *from));
	return before ^ *from;
}

/*
 * Divides the hardware queues in the mask @usable into @exclusive 1-1 queues and @shared 1-N
 * queues. A count of 0 is unset and stands for the rest; if both are unset, one queue is
 * shared. At least one queue is always shared, and if there are too few, the 1-N queues come
 * first. The queues in @near are taken before the others; if it has none, all count as near.
 */
struct lpns_layout lpns_lay_out(u64 usable, u64 near, unsigned int exclusive, unsigned int shared)
{
	unsigned int nr = hweight64(usable);
	struct lpns_layout layout = { .near = near ?: usable };

	if (!shared)
		shared = exclusive && exclusive < nr ? nr - exclusive : 1;
	layout.shared = take_lowest(&usable, near, shared);
	layout.exclusive = take_lowest(&usable, near, exclusive ?: nr);
	return layout;
}

static void binding_assign(struct lpns_binding *binding, enum lpns_role role, u8 hwq)
{
	binding->role = role;
	binding->hwq = hwq;
}

void lpns_binding_init(struct lpns_binding *binding, struct lpns_binding_tenant *tenant)
{
	INIT_LIST_HEAD(&binding->node);
	binding->tenant = tenant;
	binding->home = LPNS_NO_HWQ;
	lpns_binding_idle(binding);
}

/* Adds an idle queue to the list @active. It has no hardware queue until lpns_bind() runs. */
void lpns_binding_wake(struct lpns_binding *binding, struct list_head *active)
{
	list_add_tail(&binding->node, active);
	binding->weight = binding->tenant->latency ? LPNS_TOP_WEIGHT : 0;
}

/* Takes a queue off the list of active ones, and unbinds it. */
void lpns_binding_idle(struct lpns_binding *binding)
{
	list_del_init(&binding->node);
	binding->weight = 0;
	binding_assign(binding, LPNS_UNBOUND, LPNS_NO_HWQ);
}

/*
 * Moves a throughput queue's weight a quarter of the way to its mean backlog between the
 * detector's readings @before and @now. A latency queue's weight does not change.
 */
void lpns_weigh(struct lpns_binding *binding, const struct lpns_counts *before,
		const struct lpns_counts *now)
{
	u64 intervals = now->intervals - before->intervals;
	u64 sum = now->backlog_sum - before->backlog_sum;

	if (!binding->tenant->latency && intervals)
		binding->weight = (3 * binding->weight +
				   div64_u64(sum * LPNS_WEIGHT_SCALE, intervals)) / 4;
}

static bool binding_includes(u64 mask, u8 hwq)
{
	return hwq < LPNS_MAX_HWQS && mask & BIT_ULL(hwq);
}

/* Gives the 1-1 queue @hwq to @binding, and unbinds the virtual queue that held it. */
static void binding_seat(struct round *round, struct lpns_binding *binding, u8 hwq)
{
	struct lpns_binding *holder = round->holders[hwq];

	if (holder) {
		holder->tenant->owned -= holder->role == LPNS_OWNER;
		binding_assign(holder, LPNS_UNBOUND, LPNS_NO_HWQ);
	}
	round->holders[hwq] = binding;
	if (binding->tenant->latency) {
		binding->tenant->owned++;
		binding->home = hwq;
	}
	binding_assign(binding, binding->tenant->latency ? LPNS_OWNER : LPNS_BORROWER, hwq);
}

static u32 weight_on(const struct round *round, u8 hwq)
{
	return round->holders[hwq] ? round->holders[hwq]->weight : 0;
}

/* Returns a free 1-1 queue of @mask, or else that of the lightest borrower, or LPNS_NO_HWQ. */
static u8 binding_cheapest(const struct round *round, u64 mask)
{
	u8 hwq, best = LPNS_NO_HWQ;

	for_each_hwq(hwq, round->layout->exclusive & mask) {
		if (!round->holders[hwq])
			return hwq;
		if (round->holders[hwq]->role == LPNS_BORROWER &&
		    (best == LPNS_NO_HWQ || weight_on(round, hwq) < weight_on(round, best)))
			best = hwq;
	}
	return best;
}

/*
 * Returns a 1-1 queue that @tenant holds or, if @tenant is NULL, one whose tenant owns several.
 * Returns LPNS_NO_HWQ if there is none.
 */
static u8 owned_by(const struct round *round, const struct lpns_binding_tenant *tenant)
{
	u8 hwq;

	for_each_hwq(hwq, round->layout->exclusive) {
		const struct lpns_binding *holder = round->holders[hwq];

		if (holder && (tenant ? holder->tenant == tenant : holder->tenant->owned > 1))
			return hwq;
	}
	return LPNS_NO_HWQ;
}

/* Counts each tenant's queues, and lets owners and borrowers keep what is still a 1-1 queue. */
static void keep_holders(struct round *round)
{
	struct lpns_binding *binding;

	list_for_each_entry(binding, round->active, node) {
		binding->tenant->active = 0;
		binding->tenant->owned = 0;
	}
	list_for_each_entry(binding, round->active, node) {
		binding->tenant->active++;
		if (binding->role != LPNS_OWNER && binding->role != LPNS_BORROWER)
			continue;
		if (binding_includes(round->layout->exclusive, binding->hwq) &&
		    !binding->tenant->only_shares)
			binding_seat(round, binding, binding->hwq);
		else
			binding->role = LPNS_UNBOUND;
	}
}

/*
 * Gives 1-1 queues to the latency queues that lack one. With @first_of_tenant, it serves only
 * tenants that own none, and may take a queue from a tenant that owns several.
 */
static void seat_owners(struct round *round, bool first_of_tenant)
{
	struct lpns_binding *binding;

	list_for_each_entry(binding, round->active, node) {
		u8 hwq = binding->home;

		if (!binding->tenant->latency || binding->role == LPNS_OWNER ||
		    binding->tenant->only_shares || (first_of_tenant && binding->tenant->owned))
			continue;
		if (!binding_includes(round->layout->exclusive, hwq) ||
		    weight_on(round, hwq) == LPNS_TOP_WEIGHT)
			hwq = binding_cheapest(round, round->layout->near);
		if (hwq == LPNS_NO_HWQ)
			hwq = binding_cheapest(round, U64_MAX);
		if (hwq == LPNS_NO_HWQ && first_of_tenant)
			hwq = owned_by(round, NULL);
		if (hwq == LPNS_NO_HWQ)
			return;
		binding_seat(round, binding, hwq);
	}
}

static struct lpns_binding *heaviest_waiting(const struct round *round)
{
	struct lpns_binding *binding, *best = NULL;

	list_for_each_entry(binding, round->active, node)
		if (!binding->tenant->latency && binding->role != LPNS_BORROWER &&
		    !binding->tenant->only_shares && (!best || binding->weight > best->weight))
			best = binding;
	return best;
}

/*
 * Lends the near 1-1 queues that have no owner to the heaviest throughput queues. So that similar
 * queues do not keep trading places, a loan moves only to a queue that has 1.5 times the
 * borrower's weight plus MIN_BORROWER_WEIGHT.
 */
static void binding_lend(struct round *round)
{
	struct lpns_binding *binding;
	u8 hwq;

	while ((hwq = binding_cheapest(round, round->layout->near)) != LPNS_NO_HWQ &&
	       (binding = heaviest_waiting(round))) {
		if (binding->weight < (u64)weight_on(round, hwq) * 3 / 2 + MIN_BORROWER_WEIGHT)
			return;
		binding_seat(round, binding, hwq);
	}
}

/*
 * Places the remaining virtual queues. Those whose tenant owns a 1-1 queue join it, and the
 * others are spread evenly, by number, over the 1-N queues.
 */
static void binding_share(struct round *round)
{
	u64 shared = round->layout->shared;
	u16 users[LPNS_MAX_HWQS] = {};
	struct lpns_binding *binding;

	list_for_each_entry(binding, round->active, node)
		if (binding->role == LPNS_SHARER && binding_includes(shared, binding->hwq))
			users[binding->hwq]++;

	list_for_each_entry(binding, round->active, node) {
		bool placed = binding->role == LPNS_SHARER &&
			      binding_includes(shared, binding->hwq);
		u8 hwq, emptiest = LPNS_NO_HWQ;

		if (binding->role == LPNS_OWNER || binding->role == LPNS_BORROWER)
			continue;
		if (binding->tenant->owned) {
			users[binding->hwq % LPNS_MAX_HWQS] -= placed;
			binding_assign(binding, LPNS_SIBLING, owned_by(round, binding->tenant));
			continue;
		}

		for_each_hwq(hwq, shared)
			if (emptiest == LPNS_NO_HWQ || users[hwq] < users[emptiest])
				emptiest = hwq;
		if (emptiest == LPNS_NO_HWQ) {
			binding_assign(binding, LPNS_UNBOUND, LPNS_NO_HWQ);
		} else if (!placed || users[binding->hwq] > users[emptiest] + 1) {
			users[binding->hwq % LPNS_MAX_HWQS] -= placed;
			users[emptiest]++;
			binding_assign(binding, LPNS_SHARER, emptiest);
		}
	}
}

/* Sets the role and the hardware queue of every struct lpns_binding in the list @active. */
void lpns_bind(const struct lpns_layout *layout, struct list_head *active)
{
	struct round round = { .layout = layout, .active = active };

	keep_holders(&round);
	seat_owners(&round, true);
	seat_owners(&round, false);
	binding_lend(&round);
	binding_share(&round);
}

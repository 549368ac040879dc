// SPDX-License-Identifier: GPL-2.0
/*
 * A job passes two stages. Its own set's buckets decide whether it may compete,
 * and at which priority. Among those that may, the arbiter picks one for the
 * device's buckets and the window.
 *
 * The pick is the highest priority, and within it the set whose job starts first
 * in virtual time (start-time fair queueing). A job advances its set by its work
 * over the set's standard rate, so sets share in proportion to those rates.
 *
 * The pick keeps its turn until there is room for it. Only jobs that need none of
 * that room may pass, so small jobs cannot starve a large one. A job larger than
 * the whole window goes in alone.
 *
 * The window is also paced. Jobs that go in together come out together and are
 * replaced together, and a latency tenant that arrives behind such a convoy waits
 * for a whole service time instead of a fraction of one.
 *
 * The ratio throttle counts instead of weighing. A round ends when every latency
 * tenant has sent a job, so rounds come at the rate of the slowest, and each round
 * lets each throughput tenant send θ jobs.
 */
#include <linux/kernel.h>
#include <linux/math64.h>
#include <linux/minmax.h>

#include "arbiter.h"

/* A priority gets one grant after this many have gone ahead of it. */
#define MAX_PASSED_OVER	15

/* Pacing allows bursts this long, so that at high rates a poller still submits in batches. */
#define PACING_SLACK_NS	20000

/* Work is shifted up by this before it is divided by a rate. */
#define VIRTUAL_SHIFT	24
/* No one job advances a set this far; a set that seems so far ahead is from before a wrap. */
#define VIRTUAL_HORIZON	(1ULL << 60)

/* What a dispatch has found to be exhausted. */
struct shortage {
	bool window;
	bool pace;
	u64 due_ns[LPNS_NR_SCOPES];	/* 0 where there is none */
};

struct search {
	struct lpns_arbiter_tenant *best[LPNS_NR_PRIORITIES];
	u64 lead[LPNS_NR_PRIORITIES];
	u64 rates;			/* the sum over the waiting flows that have one */
	unsigned int rated;
};

void lpns_arbiter_init(struct lpns_arbiter *arbiter)
{
	*arbiter = (struct lpns_arbiter){ .depth = 1, .round = 1, .due_ns = LPNS_NEVER };
	INIT_LIST_HEAD(&arbiter->tenants);
}

void lpns_arbiter_tenant_init(struct lpns_arbiter_tenant *tenant, struct lpns_arbiter_qos_set *qos_set, bool latency)
{
	*tenant = (struct lpns_arbiter_tenant){ .qos_set = qos_set, .latency = latency, .due_ns = LPNS_NEVER };
	INIT_LIST_HEAD(&tenant->waiting);
	INIT_LIST_HEAD(&tenant->granted);
	INIT_LIST_HEAD(&tenant->node);
	INIT_LIST_HEAD(&tenant->news);
}

static bool pair_limits(const struct lpns_bucket *pair)
{
	return lpns_bucket_limits(&pair[LPNS_IOPS]) || lpns_bucket_limits(&pair[LPNS_BPS]);
}

/* If not, an urgent job of @tenant is admitted at once and changes nothing but @tenant->urgent. */
bool lpns_arbiter_has_limits(const struct lpns_arbiter *arbiter, const struct lpns_arbiter_tenant *tenant)
{
	return arbiter->theta || pair_limits(tenant->qos_set->buckets) ||
	       pair_limits(arbiter->limits[LPNS_TOTAL]) ||
	       pair_limits(arbiter->limits[LPNS_READS]) ||
	       pair_limits(arbiter->limits[LPNS_WRITES]);
}

static __always_inline u64 pair_wait_ns(struct lpns_bucket *pair, const struct lpns_job *job,
					u64 now_ns)
{
	return max(lpns_bucket_wait_ns(&pair[LPNS_IOPS], 1, now_ns),
		   lpns_bucket_wait_ns(&pair[LPNS_BPS], job->bytes, now_ns));
}

static __always_inline void pair_take(struct lpns_bucket *pair, const struct lpns_job *job)
{
	lpns_bucket_take(&pair[LPNS_IOPS], 1);
	lpns_bucket_take(&pair[LPNS_BPS], job->bytes);
}

/* In units a second; the lower if it has two, and 0 if it has none. */
static u64 standard_rate(const struct lpns_arbiter_qos_set *qos_set)
{
	u64 bps = qos_set->buckets[LPNS_BPS].settings[LPNS_RATE];

	return min_not_zero(qos_set->buckets[LPNS_IOPS].settings[LPNS_RATE],
			    div_u64(bps + LPNS_BASE_COST_BYTES - 1, LPNS_BASE_COST_BYTES));
}

static struct lpns_job *first_job(const struct lpns_arbiter_tenant *tenant)
{
	return list_first_entry(&tenant->waiting, struct lpns_job, node);
}

static enum lpns_scope scope_of(const struct lpns_job *job)
{
	return job->write ? LPNS_WRITES : LPNS_READS;
}

static bool is_urgent(const struct lpns_arbiter *arbiter, const struct lpns_arbiter_tenant *tenant)
{
	return tenant->latency && tenant->urgent < arbiter->depth;
}

static enum lpns_priority priority_of(const struct lpns_arbiter *arbiter,
				      const struct lpns_arbiter_tenant *tenant)
{
	const struct lpns_arbiter_qos_set *qos_set = tenant->qos_set;

	if (is_urgent(arbiter, tenant))
		return LPNS_URGENT;
	if (!standard_rate(qos_set) || lpns_bucket_low(&qos_set->buckets[LPNS_IOPS]) ||
	    lpns_bucket_low(&qos_set->buckets[LPNS_BPS]))
		return LPNS_LOW;
	return LPNS_HIGH;
}

/* How far the set is ahead of virtual time. Time spent idle earns it nothing. */
static u64 lead_of(const struct lpns_arbiter *arbiter, const struct lpns_arbiter_qos_set *qos_set,
		   enum lpns_priority priority)
{
	u64 lead = qos_set->finish[priority] - arbiter->clock[priority];

	return lead < VIRTUAL_HORIZON ? lead : 0;
}

/* Credit is kept for d rounds, and beyond that only the fraction of a job. */
static bool has_credit(const struct lpns_arbiter *arbiter, struct lpns_arbiter_tenant *tenant)
{
	u64 rounds = min_t(u64, arbiter->round - tenant->round, arbiter->depth);

	if (!arbiter->theta || tenant->latency)
		return true;
	tenant->round = arbiter->round;
	tenant->credit = min(tenant->credit + rounds * arbiter->theta,
			   (u64)arbiter->depth * arbiter->theta + LPNS_BASE_COST - 1);
	return tenant->credit >= LPNS_BASE_COST;
}

static void count_for_ratio(struct lpns_arbiter *arbiter, struct lpns_arbiter_tenant *tenant)
{
	if (!tenant->latency) {
		tenant->credit -= LPNS_BASE_COST;
		return;
	}
	arbiter->heard += tenant->round != arbiter->round;
	tenant->round = arbiter->round;
	if (arbiter->heard >= arbiter->latency_tenants) {
		arbiter->round++;
		arbiter->heard = 0;
	}
}

/* The first stage. Returns when the flow's first job may compete, or 0 if it may now. */
static u64 shape(struct lpns_arbiter *arbiter, struct lpns_arbiter_tenant *tenant, u64 now_ns)
{
	struct lpns_arbiter_qos_set *qos_set = tenant->qos_set;
	u64 wait_ns;

	if (!has_credit(arbiter, tenant)) {
		arbiter->held_back = true;
		return LPNS_NEVER;
	}
	/* The flows of a set take turns at its tokens. */
	if (qos_set->blocked_in != arbiter->searches) {
		wait_ns = pair_wait_ns(qos_set->buckets, first_job(tenant), now_ns);
		if (!wait_ns)
			return 0;
		qos_set->blocked_in = arbiter->searches;
		qos_set->due_ns = now_ns + wait_ns;
	}
	return qos_set->due_ns;
}

static void consider(struct lpns_arbiter *arbiter, struct lpns_arbiter_tenant *tenant,
		     const struct shortage *shortage, struct search *search, u64 now_ns)
{
	u64 rate = standard_rate(tenant->qos_set), due_ns, lead;
	enum lpns_priority priority;

	search->rates += rate;
	search->rated += !!rate;
	due_ns = shape(arbiter, tenant, now_ns) ?:
		 max(shortage->due_ns[LPNS_TOTAL], shortage->due_ns[scope_of(first_job(tenant))]);
	WRITE_ONCE(tenant->due_ns, due_ns ?: LPNS_NEVER);
	priority = priority_of(arbiter, tenant);
	if (due_ns || (shortage->window && priority != LPNS_URGENT))
		return;

	lead = lead_of(arbiter, tenant->qos_set, priority);
	if (!search->best[priority] || lead < search->lead[priority]) {
		search->best[priority] = tenant;
		search->lead[priority] = lead;
	}
}

/* LPNS_NR_PRIORITIES if no flow may go. */
static enum lpns_priority pick(const struct lpns_arbiter *arbiter, const struct search *search)
{
	enum lpns_priority priority, picked = LPNS_NR_PRIORITIES;

	for (priority = LPNS_URGENT; priority < LPNS_NR_PRIORITIES; priority++)
		if (search->best[priority] && (picked == LPNS_NR_PRIORITIES ||
					       arbiter->passed_over[priority] >= MAX_PASSED_OVER))
			picked = priority;
	return picked;
}

static bool window_is_full(const struct lpns_arbiter *arbiter, const struct lpns_job *job)
{
	return arbiter->window && arbiter->in_flight && arbiter->used + job->cost > arbiter->window;
}

static bool is_ahead_of_pace(const struct lpns_arbiter *arbiter, u64 now_ns)
{
	return arbiter->lap_ns && arbiter->paced_ns > now_ns + PACING_SLACK_NS;
}

/* The second stage. If there is no room, @shortage learns why. */
static bool has_room(struct lpns_arbiter *arbiter, const struct lpns_job *job, bool urgent,
		     struct shortage *shortage, u64 now_ns)
{
	const enum lpns_scope scopes[] = { scope_of(job), LPNS_TOTAL };
	unsigned int i;

	if (!urgent && (window_is_full(arbiter, job) || is_ahead_of_pace(arbiter, now_ns))) {
		shortage->window = true;
		shortage->pace = !window_is_full(arbiter, job);
		arbiter->held_back = true;
		return false;
	}
	for (i = 0; i < ARRAY_SIZE(scopes); i++) {
		u64 wait_ns = pair_wait_ns(arbiter->limits[scopes[i]], job, now_ns);

		if (wait_ns) {
			shortage->due_ns[scopes[i]] = now_ns + wait_ns;
			return false;
		}
	}
	return true;
}

/* A set with no standard rate weighs as much as the others do on average. */
static void advance(struct lpns_arbiter *arbiter, const struct search *search,
		    enum lpns_priority priority, const struct lpns_job *job)
{
	struct lpns_arbiter_qos_set *qos_set = search->best[priority]->qos_set;
	u64 rate = standard_rate(qos_set) ?: search->rated ? div_u64(search->rates, search->rated) : 1;
	u64 length = (u64)job->cost << VIRTUAL_SHIFT;
	enum lpns_priority other;

	arbiter->clock[priority] += search->lead[priority];
	qos_set->finish[priority] = arbiter->clock[priority] + (div64_u64(length, rate) ?: 1);

	arbiter->passed_over[priority] = 0;
	for (other = priority + 1; other < LPNS_NR_PRIORITIES; other++)
		arbiter->passed_over[other] += !!search->best[other];
}

static __always_inline void pay(struct lpns_arbiter *arbiter, struct lpns_arbiter_tenant *tenant,
				const struct lpns_job *job)
{
	if (arbiter->theta)
		count_for_ratio(arbiter, tenant);
	pair_take(tenant->qos_set->buckets, job);
	pair_take(arbiter->limits[scope_of(job)], job);
	pair_take(arbiter->limits[LPNS_TOTAL], job);
}

static __always_inline void occupy(struct lpns_arbiter *arbiter, struct lpns_arbiter_tenant *tenant,
				   struct lpns_job *job, bool urgent, u64 now_ns)
{
	job->urgent = urgent;
	if (urgent) {
		tenant->urgent++;
		return;
	}
	arbiter->used += job->cost;
	arbiter->in_flight++;
	if (arbiter->lap_ns)
		arbiter->paced_ns = max(arbiter->paced_ns, now_ns) +
				    div64_u64(arbiter->lap_ns * job->cost,
					      max_t(u64, arbiter->window, job->cost));
}

static void grant(struct lpns_arbiter *arbiter, struct lpns_arbiter_tenant *tenant, bool urgent,
		  u64 now_ns, struct list_head *news)
{
	struct lpns_job *job = first_job(tenant);

	pay(arbiter, tenant, job);
	occupy(arbiter, tenant, job, urgent, now_ns);
	list_move_tail(&job->node, &tenant->granted);
	if (list_empty(&tenant->waiting))
		list_del_init(&tenant->node);
	else
		list_move_tail(&tenant->node, &arbiter->tenants);
	if (list_empty(&tenant->news))
		list_add_tail(&tenant->news, news);
}

void lpns_arbiter_dispatch(struct lpns_arbiter *arbiter, u64 now_ns, struct list_head *news)
{
	struct shortage shortage = {};
	u64 due_ns = LPNS_NEVER;
	struct lpns_arbiter_tenant *tenant;

	while (!list_empty(&arbiter->tenants)) {
		struct search search = {};
		enum lpns_priority priority;

		arbiter->searches++;
		list_for_each_entry(tenant, &arbiter->tenants, node)
			consider(arbiter, tenant, &shortage, &search, now_ns);
		priority = pick(arbiter, &search);
		if (priority == LPNS_NR_PRIORITIES)
			break;

		tenant = search.best[priority];
		if (has_room(arbiter, first_job(tenant), priority == LPNS_URGENT, &shortage,
			     now_ns)) {
			advance(arbiter, &search, priority, first_job(tenant));
			grant(arbiter, tenant, priority == LPNS_URGENT, now_ns, news);
		}
	}

	if (shortage.pace)
		due_ns = arbiter->paced_ns - PACING_SLACK_NS;
	list_for_each_entry(tenant, &arbiter->tenants, node)
		due_ns = min(due_ns, tenant->due_ns);
	WRITE_ONCE(arbiter->due_ns, due_ns);
}

static noinline bool try_to_pay(struct lpns_arbiter *arbiter, struct lpns_arbiter_tenant *tenant,
				const struct lpns_job *job, u64 now_ns)
{
	if (!has_credit(arbiter, tenant) || pair_wait_ns(tenant->qos_set->buckets, job, now_ns) ||
	    pair_wait_ns(arbiter->limits[scope_of(job)], job, now_ns) ||
	    pair_wait_ns(arbiter->limits[LPNS_TOTAL], job, now_ns))
		return false;
	pay(arbiter, tenant, job);
	return true;
}

/* With nobody waiting there is no turn to pick, and virtual time stands still. */
bool lpns_arbiter_try_admit(struct lpns_arbiter *arbiter, struct lpns_arbiter_tenant *tenant, struct lpns_job *job,
		       bool limited, u64 now_ns)
{
	bool urgent = is_urgent(arbiter, tenant);

	if (!list_empty(&arbiter->tenants) ||
	    (!urgent && (window_is_full(arbiter, job) || is_ahead_of_pace(arbiter, now_ns))) ||
	    (limited && !try_to_pay(arbiter, tenant, job, now_ns)))
		return false;
	occupy(arbiter, tenant, job, urgent, now_ns);
	return true;
}

void lpns_arbiter_enqueue(struct lpns_arbiter *arbiter, struct lpns_arbiter_tenant *tenant,
			  struct lpns_job *job)
{
	if (list_empty(&tenant->waiting))
		list_add_tail(&tenant->node, &arbiter->tenants);
	list_add_tail(&job->node, &tenant->waiting);
}

/* Take back a job that is still waiting. */
void lpns_arbiter_withdraw(struct lpns_arbiter_tenant *tenant, struct lpns_job *job)
{
	list_del(&job->node);
	if (list_empty(&tenant->waiting))
		list_del_init(&tenant->node);
}

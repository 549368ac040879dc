// SPDX-License-Identifier: GPL-2.0
/*
 * Tells the operator, through sysfs and the kernel log, when the scheduler could not give a
 * latency tenant hardware queues of its own, and which setting would change that.
 */
#include "scheduler.h"

const char * const lpns_role_names[] = {
	[LPNS_UNBOUND] = "unbound",
	[LPNS_OWNER] = "exclusive",
	[LPNS_SIBLING] = "sibling",
	[LPNS_BORROWER] = "borrowed",
	[LPNS_SHARER] = "shared",
};

/*
 * Returns nvme.ko's queue ID for @hwq, or 0 if @hwq names no queue. nvme.ko counts from 1, and
 * numbers its poll queues after those that take interrupts.
 */
unsigned int lpns_hwq_qid(const struct lpns_scheduler *sched, u8 hwq)
{
	return hwq < LPNS_MAX_HWQS ? READ_ONCE(sched->hwqs.first) + hwq + 1 : 0;
}

/* Returns what the operator can do to get more 1-1 queues. */
static const char *isolation_remedy(const struct lpns_scheduler *sched)
{
	if (sched->usable != (sched->layout.exclusive | sched->layout.shared))
		return "raise hwq/exclusive";
	if (hweight64(sched->layout.shared) > 1)
		return "lower hwq/shared and raise hwq/exclusive";
	return "raise nvme.poll_queues, up to the number of online CPUs";
}

/*
 * Returns how well the latency tenant @tenant is isolated. @advice, a buffer of @size bytes,
 * receives the cause and the remedy, or an empty string if the isolation is full.
 */
enum lpns_isolation lpns_isolation(const struct lpns_scheduler *sched,
				   const struct lpns_scheduler_tenant *tenant, char *advice,
				   size_t size)
{
	const struct lpns_binding_tenant *binding_view = &tenant->binding_view;

	lockdep_assert_held(&sched->lock);

	if (sched->lack == LPNS_HWQ_SEVERAL_PATHS) {
		snprintf(advice, size, "%pg has several paths, so its hardware queues cannot be chosen; unbind all but one of its controllers, or boot with nvme_core.multipath=N",
			 sched->ssd);
		return LPNS_ISOLATION_NONE;
	}
	if (sched->lack == LPNS_HWQ_BIO_BASED) {
		snprintf(advice, size, "%pg is bio-based, so its hardware queues cannot be chosen; make the pool on the disk below it",
			 sched->ssd);
		return LPNS_ISOLATION_NONE;
	}
	if (sched->lack) {
		snprintf(advice, size, "%pg has no poll queues; for NVMe, boot with nvme.poll_queues=2 or more",
			 sched->ssd);
		return LPNS_ISOLATION_NONE;
	}
	if (!sched->layout.exclusive) {
		snprintf(advice, size, "the pool has no 1-1 queue; %s", isolation_remedy(sched));
		return LPNS_ISOLATION_NONE;
	}
	if (binding_view->owned < binding_view->active && !binding_view->only_shares) {
		snprintf(advice, size, "only %u of its %u active queues got one of the pool's %u 1-1 queues; %s",
			 binding_view->owned, binding_view->active,
			 (unsigned int)hweight64(sched->layout.exclusive), isolation_remedy(sched));
		return binding_view->owned ? LPNS_ISOLATION_PARTIAL : LPNS_ISOLATION_NONE;
	}
	if (tenant->unsteerable) {
		strscpy(advice, "a namespace is stacked or has integrity metadata, so its I/O takes the host's queues; only a plain partition's does not",
			size);
		return LPNS_ISOLATION_PARTIAL;
	}
	advice[0] = '\0';
	return LPNS_ISOLATION_FULL;
}

/*
 * Warns if @tenant is a latency tenant that lacks full isolation. Each degree of isolation is
 * logged only once while the controller is open, because a guest can cause it at will.
 */
void lpns_isolation_log(const struct lpns_scheduler *sched, struct lpns_scheduler_tenant *tenant)
{
	enum lpns_isolation isolation;
	char advice[LPNS_ADVICE_BYTES];

	if (!tenant->binding_view.latency)
		return;
	isolation = lpns_isolation(sched, tenant, advice, sizeof(advice));
	if (isolation != LPNS_ISOLATION_FULL && !__test_and_set_bit(isolation, &tenant->logged))
		pr_warn_ratelimited("%s: latency tenant %s lacks hardware-queue isolation: %s\n",
				    sched->pool, tenant->who, advice);
}

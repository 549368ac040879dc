// SPDX-License-Identifier: GPL-2.0
/* Makes a controller or a block device known to its pool's throttle, QoS sets and monitor. */
#include "member.h"

/* @member->dev must be in sysfs already. The tenant starts in its private QoS set. */
int lpns_member_init(struct lpns_member *member, enum lpns_class class)
{
	struct lpns_scheduler_tenant *scheduler_view = &member->accounting->scheduler_view;
	bool latency = class == LPNS_LATENCY;
	const char *name = lpns_member_is_controller(member) ? "" : dev_name(member->dev);
	int err;

	INIT_LIST_HEAD(&member->name_node);
	strscpy(member->who, dev_name(member->dev), sizeof(member->who));
	err = lpns_member_set_name(member, name);
	if (err)
		return err;
	lpns_settings_reset(lpns_controller_table, &member->settings);
	member->accounting->sched = &member->pool->sched;
	scheduler_view->name = dev_name(member->dev);
	scheduler_view->who = member->who;
	scheduler_view->binding_view.latency = latency;
	member->throttle_view->scheduler_view = scheduler_view;
	lpns_governor_tenant_init(&member->throttle_view->governor_view, NULL, latency);
	member->qos.arbiter_view = lpns_arbiter_view(member->throttle_view);
	member->qos.kobj = &member->dev->kobj;
	dev_set_drvdata(member->dev, member);
	err = lpns_qos_set_join(&member->pool->qos_sets, &member->qos, NULL);
	if (err) {
		lpns_member_set_name(member, "");
		return err;
	}
	member->monitor_view.throttle_view = member->throttle_view;
	member->monitor_view.accounting = member->accounting;
	lpns_monitor_add(&member->pool->monitor, &member->monitor_view);
	return 0;
}
EXPORT_SYMBOL_GPL(lpns_member_init);

/* The tenant must have no I/O, and its files in sysfs must be gone. */
void lpns_member_exit(struct lpns_member *member)
{
	lpns_monitor_remove(&member->pool->monitor, &member->monitor_view);
	lpns_scheduler_tenant_free(&member->accounting->scheduler_view);
	lpns_qos_set_leave(&member->pool->qos_sets, &member->qos);
	lpns_member_set_name(member, "");
}
EXPORT_SYMBOL_GPL(lpns_member_exit);

struct lpns_targets lpns_targets_of(const struct lpns_controller_settings *settings)
{
	return (struct lpns_targets){
		.mean_ns = (u64)settings->latency_target_us * NSEC_PER_USEC,
		.tail_ns = (u64)settings->latency_tail_us * NSEC_PER_USEC,
		.percentile = settings->latency_tail_percentile,
	};
}

void lpns_member_apply_targets(struct lpns_member *member)
{
	const struct lpns_targets targets = lpns_targets_of(&member->settings);

	lpns_throttle_set_targets(member->throttle_view, &targets);
}

void lpns_member_apply_timeout(struct lpns_member *member)
{
	lpns_arbiter_view(member->throttle_view)->timeout_ms = member->settings.guest_timeout_ms;
	lpns_qos_set_check_waits(member->qos.qos_set);
}

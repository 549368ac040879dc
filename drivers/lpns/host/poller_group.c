// SPDX-License-Identifier: GPL-2.0
/*
 * A poller group starts and stops a pool's pollers, and assigns the tenants to them. It does so
 * again whenever a tenant, a CPU or a setting comes or goes.
 *
 * There are never more pollers than CPUs to run them. One shared poller serves all throughput
 * tenants. The other CPUs give each latency tenant a dedicated poller, as far as they go, and then
 * run further shared pollers if the operator asks for them.
 *
 * Pollers are confined to the allowed CPUs but not bound to one, so that the kernel's scheduler can
 * keep them away from busy vCPUs.
 */
#include <linux/cpu.h>
#include <linux/sched.h>
#include <linux/topology.h>

#include "../lpns.h"
#include "poller_group.h"

#define WATCH_INTERVAL	HZ

static enum cpuhp_state hotplug_state;

/* Start pollers until @list has @wanted. Returns @wanted, or fewer if a thread cannot be made. */
static unsigned int group_grow(struct lpns_poller_group *group, struct lpns_poller_list *list,
			       unsigned int wanted)
{
	while (list->nr_pollers < wanted) {
		struct lpns_poller *poller = lpns_poller_start(group->node, group->name, list->kind,
							       list->nr_pollers);

		if (IS_ERR(poller))
			break;
		list_add_tail(&poller->group_node, &list->pollers);
		list->nr_pollers++;
	}
	return min(list->nr_pollers, wanted);
}

/* Stop the pollers at the end of @list that have no tenants. */
static void retire_idle(struct lpns_poller_list *list)
{
	while (list->nr_pollers) {
		struct lpns_poller *last = list_last_entry(&list->pollers, struct lpns_poller,
							   group_node);

		if (last->nr_tenants)
			return;
		list_del(&last->group_node);
		list->nr_pollers--;
		lpns_poller_stop(last);
	}
}

/* Put @tenant on one of @list's first @nr pollers, moving it only if that evens the load. */
static void group_place(struct lpns_poller_tenant *tenant, struct lpns_poller_list *list,
			unsigned int nr)
{
	struct lpns_poller *poller, *lightest = NULL;
	bool may_stay = false;

	list_for_each_entry(poller, &list->pollers, group_node) {
		if (!nr--)
			break;
		may_stay |= poller == tenant->poller;
		if (!lightest || poller->nr_tenants < lightest->nr_tenants)
			lightest = poller;
	}
	if (lightest && (!may_stay || tenant->poller->nr_tenants > lightest->nr_tenants + 1))
		lpns_poller_move(tenant, lightest);
}

/* Confine the pollers to the allowed CPUs, and to the SSD's NUMA node if it has a CPU for each. */
static void set_affinity(struct lpns_poller_group *group)
{
	unsigned int nr = group->dedicated.nr_pollers + group->shared.nr_pollers;
	struct lpns_poller *poller;

	cpumask_and(group->affinity, group->cpus, cpu_online_mask);
	if (group->node != NUMA_NO_NODE)
		cpumask_and(group->affinity, group->affinity, cpumask_of_node(group->node));
	if (cpumask_weight(group->affinity) < nr)
		cpumask_copy(group->affinity, group->cpus);

	/* This fails if all those CPUs are offline; the kernel then runs the thread elsewhere. */
	list_for_each_entry(poller, &group->dedicated.pollers, group_node)
		set_cpus_allowed_ptr(poller->task, group->affinity);
	list_for_each_entry(poller, &group->shared.pollers, group_node)
		set_cpus_allowed_ptr(poller->task, group->affinity);
}

/* Work out how many pollers of each kind there should be, and spread the tenants over them. */
static void group_rebalance(struct lpns_poller_group *group)
{
	unsigned int cpus, dedicated = 0, shared = 0;
	struct lpns_poller_tenant *tenant;

	lockdep_assert_held(&group->lock);

	cpumask_and(group->affinity, group->cpus, cpu_online_mask);
	cpus = max(cpumask_weight(group->affinity), 1U);
	list_for_each_entry(tenant, &group->tenants, group_node) {
		dedicated += tenant->dedicated;
		shared += !tenant->dedicated;
	}
	/* A second shared poller comes after every dedicated one. */
	shared = min3(shared, group->settings.throughput_pollers,
		      cpus > dedicated ? cpus - dedicated : 1);
	shared = group_grow(group, &group->shared, shared);
	dedicated = group_grow(group, &group->dedicated, min(dedicated, cpus - shared));

	list_for_each_entry(tenant, &group->tenants, group_node) {
		if (tenant->dedicated && dedicated)
			group_place(tenant, &group->dedicated, dedicated);
		else
			group_place(tenant, &group->shared, shared);
	}
	retire_idle(&group->dedicated);
	retire_idle(&group->shared);
	set_affinity(group);
	if (!list_empty(&group->tenants))
		queue_delayed_work(lpns_wq, &group->watch, WATCH_INTERVAL);
}

static bool has_strays(const struct lpns_poller_group *group, const struct lpns_poller_list *list)
{
	const struct lpns_poller *poller;

	list_for_each_entry(poller, &list->pollers, group_node) {
		/* The scheduler may be changing the mask. The next look corrects a wrong answer. */
		if (!data_race(cpumask_subset(&poller->task->cpus_mask, group->cpus)))
			return true;
	}
	return false;
}

/*
 * When a cpuset partition comes or goes, the kernel replaces the affinity of all its unbound
 * threads, and tells nobody. This brings the pollers back to the allowed CPUs.
 */
static void watch_affinity(struct work_struct *work)
{
	struct lpns_poller_group *group = container_of(work, typeof(*group), watch.work);

	mutex_lock(&group->lock);
	if (has_strays(group, &group->dedicated) || has_strays(group, &group->shared))
		set_affinity(group);
	if (!list_empty(&group->tenants))
		queue_delayed_work(lpns_wq, &group->watch, WATCH_INTERVAL);
	mutex_unlock(&group->lock);
}

/* Confine the pollers to @cpus. Returns -EINVAL if none of those is online. */
int lpns_poller_group_set_cpus(struct lpns_poller_group *group, const struct cpumask *cpus)
{
	if (!cpumask_intersects(cpus, cpu_online_mask))
		return -EINVAL;
	mutex_lock(&group->lock);
	cpumask_copy(group->cpus, cpus);
	group_rebalance(group);
	mutex_unlock(&group->lock);
	return 0;
}

static void apply_mode(const struct lpns_poller_group *group, struct lpns_poller_tenant *tenant)
{
	WRITE_ONCE(tenant->never_sleeps, group->settings.poll_mode == LPNS_POLL_ALWAYS);
	if (group->settings.poll_mode == LPNS_POLL_ALWAYS)
		lpns_poller_wake(tenant);
}

/* Change @setting, which is a member of @group->settings. */
void lpns_poller_group_set(struct lpns_poller_group *group, u32 *setting, u32 value)
{
	struct lpns_poller_tenant *tenant;

	mutex_lock(&group->lock);
	WRITE_ONCE(*setting, value);
	group_rebalance(group);
	list_for_each_entry(tenant, &group->tenants, group_node)
		apply_mode(group, tenant);
	mutex_unlock(&group->lock);
}

/* Give @tenant a poller. Returns -ENOMEM if it needs a new thread and none can be made. */
int lpns_poller_group_attach(struct lpns_poller_group *group, struct lpns_poller_tenant *tenant)
{
	int err = 0;

	mutex_lock(&group->lock);
	list_add_tail(&tenant->group_node, &group->tenants);
	group_rebalance(group);
	if (tenant->poller) {
		apply_mode(group, tenant);
	} else {
		list_del(&tenant->group_node);
		err = -ENOMEM;
	}
	mutex_unlock(&group->lock);
	return err;
}

/* Take @tenant from its poller. On return no poller is running it. */
void lpns_poller_group_detach(struct lpns_poller_group *group, struct lpns_poller_tenant *tenant)
{
	mutex_lock(&group->lock);
	lpns_poller_move(tenant, NULL);
	list_del(&tenant->group_node);
	group_rebalance(group);
	mutex_unlock(&group->lock);
}

static void hotplug_work(struct work_struct *work)
{
	struct lpns_poller_group *group = container_of(work, typeof(*group), hotplug_work);

	/* Wait until the CPU has finished coming or going. */
	cpus_read_lock();
	cpus_read_unlock();

	mutex_lock(&group->lock);
	group_rebalance(group);
	mutex_unlock(&group->lock);
}

static int cpu_changes(unsigned int cpu, struct hlist_node *node)
{
	queue_work(lpns_wq, &hlist_entry(node, struct lpns_poller_group, hotplug)->hotplug_work);
	return 0;
}

/* Set up the zeroed @group of the pool @name, whose SSD is on NUMA @node. No thread starts yet. */
int lpns_poller_group_init(struct lpns_poller_group *group, const char *name, int node)
{
	if (!alloc_cpumask_var(&group->cpus, GFP_KERNEL))
		return -ENOMEM;
	if (!alloc_cpumask_var(&group->affinity, GFP_KERNEL)) {
		free_cpumask_var(group->cpus);
		return -ENOMEM;
	}
	cpumask_copy(group->cpus, cpu_possible_mask);
	group->name = name;
	group->node = node;
	lpns_settings_reset(lpns_poller_table, &group->settings);
	group->dedicated.kind = 'l';
	group->shared.kind = 't';
	mutex_init(&group->lock);
	INIT_LIST_HEAD(&group->tenants);
	INIT_LIST_HEAD(&group->dedicated.pollers);
	INIT_LIST_HEAD(&group->shared.pollers);
	INIT_WORK(&group->hotplug_work, hotplug_work);
	INIT_DELAYED_WORK(&group->watch, watch_affinity);
	/* The _nocalls variant fails only for a state that was never set up. */
	return cpuhp_state_add_instance_nocalls(hotplug_state, &group->hotplug);
}

void lpns_poller_group_exit(struct lpns_poller_group *group)
{
	cpuhp_state_remove_instance_nocalls(hotplug_state, &group->hotplug);
	cancel_work_sync(&group->hotplug_work);
	cancel_delayed_work_sync(&group->watch);
	mutex_destroy(&group->lock);
	free_cpumask_var(group->affinity);
	free_cpumask_var(group->cpus);
}

/* Register for CPU hotplug events, once for all poller groups. */
int lpns_poller_groups_init(void)
{
	int state = cpuhp_setup_state_multi(CPUHP_AP_ONLINE_DYN, "block/lpns:online", cpu_changes,
					    cpu_changes);

	if (state < 0)
		return state;
	hotplug_state = state;
	return 0;
}

void lpns_poller_groups_exit(void)
{
	cpuhp_remove_multi_state(hotplug_state);
}

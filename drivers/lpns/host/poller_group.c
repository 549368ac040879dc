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
 * keep them away from busy vCPUs. A busy poller is also steered: it is confined to those CPUs that
 * blk-mq gives the hardware queue that it uses most, since from there it needs no request cache.
 * Sharing a CPU costs far more than that saves. So a poller is steered only to CPUs that have had
 * time to spare, and if it has to share one after all, it is set free for a while.
 */
#include <linux/cpu.h>
#include <linux/kernel_stat.h>
#include <linux/sched.h>
#include <linux/sched/isolation.h>
#include <linux/topology.h>

#include "../lpns.h"
#include "poller_group.h"

#define WATCH_INTERVAL	HZ

/* A poller is steered from this many commands on one hardware queue in a period. */
#define STEERED_COMMANDS	100
/* It is set free for a while if its CPU is crowded for this long, in this many periods in a row. */
#define CROWDED_NS		(20 * NSEC_PER_MSEC)
#define CROWDED_PERIODS		2
/* That while doubles each time, so a passing crowd, as at a guest's start, costs little. */
#define MIN_FREE_INTERVAL	HZ
#define MAX_FREE_INTERVAL	(32 * HZ)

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

/* Sets @cpus to the allowed CPUs, or to those on the SSD's NUMA node if each poller has one. */
static void group_find_cpus(const struct lpns_poller_group *group, struct cpumask *cpus)
{
	unsigned int nr = group->dedicated.nr_pollers + group->shared.nr_pollers;

	cpumask_and(cpus, group->cpus, cpu_online_mask);
	if (group->node != NUMA_NO_NODE)
		cpumask_and(cpus, cpus, cpumask_of_node(group->node));
	if (cpumask_weight(cpus) < max(nr, 1U))
		cpumask_copy(cpus, group->cpus);
}

void lpns_poller_group_cpus(struct lpns_poller_group *group, struct cpumask *cpus)
{
	mutex_lock(&group->lock);
	group_find_cpus(group, cpus);
	mutex_unlock(&group->lock);
}

/*
 * Sets @group->scratch to the CPUs of @hwq that a poller may be steered to. Isolated CPUs are for
 * vCPUs and the like, unless the operator has chosen the pollers' CPUs.
 */
static void group_find_cpus_of(struct lpns_poller_group *group, u8 hwq)
{
	bool chosen = !cpumask_equal(group->cpus, cpu_possible_mask);
	unsigned int cpu;

	cpumask_clear(group->scratch);
	for_each_cpu_and(cpu, group->affinity, cpu_online_mask)
		if (READ_ONCE(group->hwq_of_cpu[cpu]) == hwq &&
		    (chosen || housekeeping_cpu(cpu, HK_TYPE_DOMAIN)))
			__cpumask_set_cpu(cpu, group->scratch);
}

/* @placed counts the pollers on each hardware queue's CPUs, which take one each at most. */
static void confine(struct lpns_poller_group *group, struct lpns_poller_list *list, u16 *placed)
{
	struct lpns_poller *poller;

	list_for_each_entry(poller, &list->pollers, group_node) {
		const struct lpns_steering *steering = &poller->steering;
		bool fits = false;

		if (steering->steered) {
			group_find_cpus_of(group, steering->hwq);
			fits = cpumask_weight(group->scratch) > placed[steering->hwq];
			placed[steering->hwq] += fits;
		}
		/* If all those CPUs are offline this fails, and the kernel finds another. */
		set_cpus_allowed_ptr(poller->task, fits ? group->scratch : group->affinity);
	}
}

static void set_affinity(struct lpns_poller_group *group)
{
	u16 placed[LPNS_MAX_HWQS] = {};

	group_find_cpus(group, group->affinity);
	confine(group, &group->dedicated, placed);
	confine(group, &group->shared, placed);
}

/* Returns whether @poller is to stay free, because it has lately had to share a steered CPU. */
static bool is_crowded_out(struct lpns_poller *poller)
{
	u64 crowded_ns = READ_ONCE(poller->crowded_ns) + READ_ONCE(poller->run_delay_ns);
	struct lpns_steering *steering = &poller->steering;
	bool crowded = steering->steered && crowded_ns - steering->crowded_ns > CROWDED_NS;

	steering->crowded_ns = crowded_ns;
	steering->crowded_periods = crowded ? steering->crowded_periods + 1 : 0;
	/* A crowd that has stayed away for the longest interval is forgotten. */
	if (time_after(jiffies, steering->freed_at + steering->free_interval + MAX_FREE_INTERVAL))
		steering->free_interval = 0;
	if (steering->crowded_periods >= CROWDED_PERIODS) {
		steering->freed_at = jiffies;
		steering->free_interval = clamp_t(unsigned long, 2 * steering->free_interval,
						  MIN_FREE_INTERVAL, MAX_FREE_INTERVAL);
	}
	return jiffies - steering->freed_at < steering->free_interval;
}

/* A CPU without a tick does not count its idle time until it wakes, so this counts the rest. */
static u64 cpu_busy_ns(unsigned int cpu)
{
	struct kernel_cpustat stat;

	/* Each CPU adds to its counts without a lock, and one that is a tick old will do. */
	data_race(({ kcpustat_cpu_fetch(&stat, cpu); 0; }));
	return stat.cpustat[CPUTIME_USER] + stat.cpustat[CPUTIME_NICE] +
	       stat.cpustat[CPUTIME_SYSTEM] + stat.cpustat[CPUTIME_IRQ] +
	       stat.cpustat[CPUTIME_SOFTIRQ];
}

/*
 * Returns whether @poller is on a CPU of its hardware queue, or those have had half a CPU to spare
 * since the last call. @same_hwq says that the last call was for the same queue.
 */
static bool has_room_at_hwq(struct lpns_poller_group *group, struct lpns_poller *poller,
			    bool same_hwq)
{
	struct lpns_steering *steering = &poller->steering;
	u64 now_ns = ktime_get_ns(), elapsed_ns = now_ns - steering->looked_ns;
	u64 before_ns = steering->busy_ns;
	unsigned int cpu;

	group_find_cpus_of(group, steering->hwq);
	steering->looked_ns = now_ns;
	steering->busy_ns = 0;
	for_each_cpu(cpu, group->scratch)
		steering->busy_ns += cpu_busy_ns(cpu);
	if (cpumask_test_cpu(task_cpu(poller->task), group->scratch))
		return true;
	/* An average over a longer time, as at the first call, says nothing of the present. */
	return same_hwq && elapsed_ns < NSEC_PER_SEC &&
	       steering->busy_ns - before_ns + elapsed_ns / 2 <
	       cpumask_weight(group->scratch) * elapsed_ns;
}

/* Chooses the hardware queue of @poller from its tenants' commands. Returns whether it is new. */
static bool steer_poller(struct lpns_poller_group *group, struct lpns_poller *poller)
{
	struct lpns_steering *steering = &poller->steering, before = *steering;
	u32 commands[LPNS_MAX_HWQS] = {};
	struct lpns_poller_tenant *tenant;
	unsigned int hwq;
	bool crowded, room;

	list_for_each_entry(tenant, &group->tenants, group_node) {
		if (tenant->poller != poller)
			continue;
		for (hwq = 0; hwq < LPNS_MAX_HWQS; hwq++)
			commands[hwq] += tenant->commands_on[hwq];
		memset(tenant->commands_on, 0, sizeof(tenant->commands_on));
	}
	/* The present queue counts double, so that like loads do not move the poller to and fro. */
	commands[steering->hwq] <<= steering->steered;
	for (hwq = 0; hwq < LPNS_MAX_HWQS; hwq++)
		if (commands[hwq] > commands[steering->hwq])
			steering->hwq = hwq;
	crowded = is_crowded_out(poller);
	room = has_room_at_hwq(group, poller, steering->hwq == before.hwq);
	steering->steered = room && !crowded && commands[steering->hwq] >= STEERED_COMMANDS;

	/* Nothing balances isolated CPUs, so a wider mask alone would not move it from one. */
	if (!before.steered)
		steering->home_cpu = task_cpu(poller->task);
	else if (!steering->steered && cpumask_test_cpu(steering->home_cpu, group->affinity))
		set_cpus_allowed_ptr(poller->task, cpumask_of(steering->home_cpu));
	return steering->steered != before.steered ||
	       (before.steered && steering->hwq != before.hwq);
}

/* Call this in each period, after lpns_poller_note_use(). @hwq_of_cpu must outlast the pollers. */
void lpns_poller_group_steer(struct lpns_poller_group *group, const u8 *hwq_of_cpu)
{
	struct lpns_poller *poller;
	bool changed = false;

	mutex_lock(&group->lock);
	group->hwq_of_cpu = hwq_of_cpu;
	list_for_each_entry(poller, &group->dedicated.pollers, group_node)
		changed |= steer_poller(group, poller);
	list_for_each_entry(poller, &group->shared.pollers, group_node)
		changed |= steer_poller(group, poller);
	if (changed)
		set_affinity(group);
	mutex_unlock(&group->lock);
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

/*
 * When a cpuset partition comes or goes, the kernel replaces the affinity of all its unbound
 * threads, and tells nobody. This brings the pollers back, and does nothing to one that is right.
 */
static void watch_affinity(struct work_struct *work)
{
	struct lpns_poller_group *group = container_of(work, typeof(*group), watch.work);

	mutex_lock(&group->lock);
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

static void free_masks(struct lpns_poller_group *group)
{
	free_cpumask_var(group->scratch);
	free_cpumask_var(group->affinity);
	free_cpumask_var(group->cpus);
}

/* Set up the zeroed @group of the pool @name, whose SSD is on NUMA @node. No thread starts yet. */
int lpns_poller_group_init(struct lpns_poller_group *group, const char *name, int node)
{
	if (!alloc_cpumask_var(&group->cpus, GFP_KERNEL) ||
	    !alloc_cpumask_var(&group->affinity, GFP_KERNEL) ||
	    !alloc_cpumask_var(&group->scratch, GFP_KERNEL)) {
		free_masks(group);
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
	free_masks(group);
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

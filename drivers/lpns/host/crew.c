// SPDX-License-Identifier: GPL-2.0
/*
 * There are never more pollers than CPUs to run them. One serves all ordinary
 * clients; the other CPUs give dedicated clients one each, as far as they go,
 * and then further shared ones if the operator asks.
 *
 * Pollers are confined to the allowed CPUs but not bound to one, so that the
 * scheduler can keep them away from busy vCPUs.
 */
#include <linux/cpu.h>
#include <linux/sched.h>
#include <linux/topology.h>

#include "../lpns.h"
#include "crew.h"

static enum cpuhp_state hotplug_state;

/* Returns how many pollers @team has, up to @wanted; fewer only if a thread cannot be made. */
static unsigned int grow(struct lpns_crew *crew, struct lpns_team *team, unsigned int wanted)
{
	while (team->nr_pollers < wanted) {
		struct lpns_poller *poller = lpns_poller_start(crew->node, crew->name, team->kind,
							       team->nr_pollers);

		if (IS_ERR(poller))
			break;
		list_add_tail(&poller->member, &team->pollers);
		team->nr_pollers++;
	}
	return min(team->nr_pollers, wanted);
}

static void retire_idle(struct lpns_team *team)
{
	while (team->nr_pollers) {
		struct lpns_poller *last = list_last_entry(&team->pollers, struct lpns_poller,
							   member);

		if (last->nr_clients)
			return;
		list_del(&last->member);
		team->nr_pollers--;
		lpns_poller_stop(last);
	}
}

/* Put @client on one of @team's first @nr pollers, moving it only if that evens the load. */
static void place(struct lpns_client *client, struct lpns_team *team, unsigned int nr)
{
	struct lpns_poller *poller, *lightest = NULL;
	bool may_stay = false;

	list_for_each_entry(poller, &team->pollers, member) {
		if (!nr--)
			break;
		may_stay |= poller == client->poller;
		if (!lightest || poller->nr_clients < lightest->nr_clients)
			lightest = poller;
	}
	if (lightest && (!may_stay || client->poller->nr_clients > lightest->nr_clients + 1))
		lpns_client_move(client, lightest);
}

/* Keep to the SSD's node if it has a CPU for each poller. */
static void set_affinity(struct lpns_crew *crew)
{
	unsigned int nr = crew->dedicated.nr_pollers + crew->shared.nr_pollers;
	struct lpns_poller *poller;

	cpumask_and(crew->affinity, crew->cpus, cpu_online_mask);
	if (crew->node != NUMA_NO_NODE)
		cpumask_and(crew->affinity, crew->affinity, cpumask_of_node(crew->node));
	if (cpumask_weight(crew->affinity) < nr)
		cpumask_copy(crew->affinity, crew->cpus);

	/* This fails if all are offline; the scheduler then runs the thread elsewhere. */
	list_for_each_entry(poller, &crew->dedicated.pollers, member)
		set_cpus_allowed_ptr(poller->task, crew->affinity);
	list_for_each_entry(poller, &crew->shared.pollers, member)
		set_cpus_allowed_ptr(poller->task, crew->affinity);
}

static void rebalance(struct lpns_crew *crew)
{
	unsigned int cpus, dedicated = 0, shared = 0;
	struct lpns_client *client;

	lockdep_assert_held(&crew->lock);

	cpumask_and(crew->affinity, crew->cpus, cpu_online_mask);
	cpus = max(cpumask_weight(crew->affinity), 1U);
	list_for_each_entry(client, &crew->clients, member) {
		dedicated += client->dedicated;
		shared += !client->dedicated;
	}
	/* A second shared poller comes after every dedicated one. */
	shared = min3(shared, crew->max_shared, cpus > dedicated ? cpus - dedicated : 1);
	shared = grow(crew, &crew->shared, shared);
	dedicated = grow(crew, &crew->dedicated, min(dedicated, cpus - shared));

	list_for_each_entry(client, &crew->clients, member) {
		if (client->dedicated && dedicated)
			place(client, &crew->dedicated, dedicated);
		else
			place(client, &crew->shared, shared);
	}
	retire_idle(&crew->dedicated);
	retire_idle(&crew->shared);
	set_affinity(crew);
}

int lpns_crew_set_cpus(struct lpns_crew *crew, const struct cpumask *cpus)
{
	if (!cpumask_intersects(cpus, cpu_online_mask))
		return -EINVAL;
	mutex_lock(&crew->lock);
	cpumask_copy(crew->cpus, cpus);
	rebalance(crew);
	mutex_unlock(&crew->lock);
	return 0;
}

void lpns_crew_set_shared(struct lpns_crew *crew, unsigned int max_shared)
{
	mutex_lock(&crew->lock);
	WRITE_ONCE(crew->max_shared, max_shared);
	rebalance(crew);
	mutex_unlock(&crew->lock);
}

int lpns_crew_attach(struct lpns_crew *crew, struct lpns_client *client)
{
	int err = 0;

	mutex_lock(&crew->lock);
	list_add_tail(&client->member, &crew->clients);
	rebalance(crew);
	if (!client->poller) {
		list_del(&client->member);
		err = -ENOMEM;
	}
	mutex_unlock(&crew->lock);
	return err;
}

void lpns_crew_detach(struct lpns_crew *crew, struct lpns_client *client)
{
	mutex_lock(&crew->lock);
	lpns_client_move(client, NULL);
	list_del(&client->member);
	rebalance(crew);
	mutex_unlock(&crew->lock);
}

static void hotplug_work(struct work_struct *work)
{
	struct lpns_crew *crew = container_of(work, struct lpns_crew, hotplug_work);

	/* Wait until the CPU has finished coming or going. */
	cpus_read_lock();
	cpus_read_unlock();

	mutex_lock(&crew->lock);
	rebalance(crew);
	mutex_unlock(&crew->lock);
}

static int cpu_changes(unsigned int cpu, struct hlist_node *node)
{
	queue_work(lpns_wq, &hlist_entry(node, struct lpns_crew, hotplug)->hotplug_work);
	return 0;
}

int lpns_crew_init(struct lpns_crew *crew, const char *name, int node)
{
	if (!alloc_cpumask_var(&crew->cpus, GFP_KERNEL))
		return -ENOMEM;
	if (!alloc_cpumask_var(&crew->affinity, GFP_KERNEL)) {
		free_cpumask_var(crew->cpus);
		return -ENOMEM;
	}
	cpumask_copy(crew->cpus, cpu_possible_mask);
	crew->name = name;
	crew->node = node;
	crew->max_shared = 1;
	crew->dedicated.kind = 'l';
	crew->shared.kind = 't';
	mutex_init(&crew->lock);
	INIT_LIST_HEAD(&crew->clients);
	INIT_LIST_HEAD(&crew->dedicated.pollers);
	INIT_LIST_HEAD(&crew->shared.pollers);
	INIT_WORK(&crew->hotplug_work, hotplug_work);
	/* Without calls this fails only for a state that was never set up. */
	return cpuhp_state_add_instance_nocalls(hotplug_state, &crew->hotplug);
}

void lpns_crew_exit(struct lpns_crew *crew)
{
	cpuhp_state_remove_instance_nocalls(hotplug_state, &crew->hotplug);
	cancel_work_sync(&crew->hotplug_work);
	mutex_destroy(&crew->lock);
	free_cpumask_var(crew->affinity);
	free_cpumask_var(crew->cpus);
}

int lpns_crews_init(void)
{
	int state = cpuhp_setup_state_multi(CPUHP_AP_ONLINE_DYN, "block/lpns:online", cpu_changes,
					    cpu_changes);

	if (state < 0)
		return state;
	hotplug_state = state;
	return 0;
}

void lpns_crews_exit(void)
{
	cpuhp_remove_multi_state(hotplug_state);
}

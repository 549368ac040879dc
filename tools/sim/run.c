// SPDX-License-Identifier: GPL-2.0
/*
 * The event loop of the simulation. It drives the governor and the arbiter as sched/throttle.c
 * and datapath.c do in the module, but in simulated time and against a model of an SSD.
 */
#include <err.h>
#include <stdlib.h>

#include "../../drivers/lpns/qos/detector.h"
#include "../lib/random.h"
#include "events.h"
#include "sim.h"

/* The kinds of event. At THINK_END, a tenant may reuse the slot of a completed command. */
enum { ARRIVAL, COMPLETION, THINK_END, TICK };

struct command {
	struct lpns_job job;
	struct tenant *tenant;
	u64 arrived_ns;
	u64 submitted_ns;
};

struct run {
	struct sim *sim;
	struct events events;
	u64 random;
	u64 now_ns;
};

/* Gives @job to the server that is free first, and returns when the job will complete. */
static u64 serve(struct run *run, const struct lpns_job *job)
{
	struct device *device = &run->sim->device;
	bool halved = run->sim->halve_ns && run->now_ns >= run->sim->halve_ns;
	unsigned int servers = halved ? (device->servers + 1) / 2 : device->servers;
	double ns = 1e9 * device->servers / device->iops / LPNS_BASE_COST *
		    lpns_cost(&device->weights, job->bytes, job->write);
	u64 *server = device->free_ns;

	if (halved && device->servers == 1)
		ns *= 2;
	ns *= 1 + (2 * random_fraction(&run->random) - 1) * device->jitter_percent / 100;
	for (unsigned int i = 1; i < servers; i++)
		if (device->free_ns[i] < *server)
			server = &device->free_ns[i];
	*server = max(*server, run->now_ns) + (u64)(ns + 0.5);
	return *server + (u64)(device->latency_ns + 0.5);
}

static void dispatch(struct run *run)
{
	struct list_head to_notify;

	INIT_LIST_HEAD(&to_notify);
	lpns_arbiter_dispatch(&run->sim->gov.arbiter, run->now_ns, &to_notify);
	while (!list_empty(&to_notify)) {
		struct lpns_arbiter_tenant *arbiter_view =
			list_first_entry(&to_notify, struct lpns_arbiter_tenant, notify_node);
		struct command *command;

		list_for_each_entry(command, &arbiter_view->granted, job.node) {
			command->submitted_ns = run->now_ns;
			events_add(&run->events, serve(run, &command->job), COMPLETION, command);
		}
		INIT_LIST_HEAD(&arbiter_view->granted);
		list_del_init(&arbiter_view->notify_node);
	}
}

static void issue(struct run *run, struct tenant *tenant, u64 arrived_ns)
{
	const struct trace_entry *entry = tenant->next.entry;
	struct command *command = malloc(sizeof(*command));
	struct lpns_governor *gov = &run->sim->gov;
	struct lpns_job *job = &command->job;

	if (!command)
		err(EXIT_FAILURE, "cannot allocate a command");
	*command = (struct command){ .tenant = tenant, .arrived_ns = arrived_ns };
	job->bytes = entry ? entry->bytes : tenant->size_bytes;
	job->write = entry ? entry->write : random_below(&run->random, 100) >= tenant->read_percent;
	job->cost = lpns_cost(&gov->settings.weights, job->bytes, job->write);

	if (!tenant->active)
		lpns_governor_add(gov, &tenant->governor_view, run->now_ns);
	tenant->active = true;
	tenant->in_flight++;
	lpns_arbiter_enqueue(&gov->arbiter, &tenant->governor_view.arbiter_view, job);
}

/* Issues the commands that have arrived, while there are slots, and schedules the next arrival. */
static void feed(struct run *run, struct tenant *tenant)
{
	bool open = pattern_is_open(&tenant->pattern);

	while (tenant->more && run->now_ns < tenant->end_ns) {
		u64 at_ns = tenant->begin_ns + tenant->next.at_ns;

		tenant->waiting = at_ns <= run->now_ns;
		if (!tenant->waiting)
			events_add(&run->events, at_ns, ARRIVAL, tenant);
		if (!tenant->waiting || tenant->in_flight == tenant->depth)
			return;
		issue(run, tenant, open && tenant->next.at_ns ? at_ns : run->now_ns);
		tenant->more = arrivals_next(&tenant->arrivals, &tenant->next);
	}
}

static void complete(struct run *run, struct command *command)
{
	u64 device_ns = run->now_ns - command->submitted_ns;
	struct tenant *tenant = command->tenant;
	const struct lpns_job *job = &command->job;
	struct sim *sim = run->sim;

	lpns_arbiter_release(&sim->gov.arbiter, &tenant->governor_view.arbiter_view, job);
	tenant->governor_view.totals.commands++;
	tenant->governor_view.totals.device_ns += device_ns;
	tenant->governor_view.totals.cost += job->cost;
	tenant->completed_ns = run->now_ns;
	if (run->now_ns >= sim->warmup_ns) {
		tally_add(&tenant->tally, job->write, job->bytes, run->now_ns - command->arrived_ns,
			  run->now_ns - sim->warmup_ns);
		tenant->max_device_ns = max(tenant->max_device_ns, device_ns);
		sim->cost += lpns_cost(&sim->device.weights, job->bytes, job->write);
	}
	events_add(&run->events, run->now_ns + tenant->think_ns, THINK_END, tenant);
	free(command);
}

static void tick(struct run *run)
{
	struct sim *sim = run->sim;

	for (unsigned int i = 0; i < sim->nr_tenants; i++) {
		struct tenant *tenant = sim->tenants[i];

		if (tenant->active && !tenant->in_flight &&
		    run->now_ns > tenant->completed_ns + LPNS_ACTIVE_NS) {
			lpns_governor_remove(&sim->gov, &tenant->governor_view);
			tenant->active = false;
		}
	}
	lpns_governor_tick(&sim->gov, run->now_ns);
	events_add(&run->events, run->now_ns + LPNS_INTERVAL_NS, TICK, NULL);
}

static void handle(struct run *run, struct event event)
{
	struct tenant *tenant = event.subject;

	switch (event.kind) {
	case COMPLETION:
		complete(run, event.subject);
		break;
	case THINK_END:
		tenant->in_flight--;
		if (tenant->waiting)
			feed(run, tenant);
		break;
	case ARRIVAL:
		feed(run, tenant);
		break;
	default:
		tick(run);
	}
}

void sim_run(struct sim *sim)
{
	struct run run = { .sim = sim, .random = sim->seed };

	lpns_governor_retune(&sim->gov);
	for (unsigned int i = 0; i < sim->nr_tenants; i++) {
		struct tenant *tenant = sim->tenants[i];

		lpns_governor_tenant_init(&tenant->governor_view, tenant->qos_set, tenant->latency);
		lpns_feedback_set_target(&tenant->governor_view.feedback_view, tenant->target_ns);
		tenant->tally.slice_ns = sim->slice_ns;
		arrivals_init(&tenant->arrivals, &tenant->pattern, random_next(&run.random));
		tenant->more = arrivals_next(&tenant->arrivals, &tenant->next);
		events_add(&run.events, tenant->begin_ns, ARRIVAL, tenant);
	}
	events_add(&run.events, LPNS_INTERVAL_NS, TICK, NULL);

	/* The heap is never empty, because a tick is always pending. */
	while ((run.now_ns = min(run.events.heap[0].at_ns, sim->gov.arbiter.due_ns)) <
	       sim->warmup_ns + sim->length_ns) {
		if (run.now_ns == run.events.heap[0].at_ns)
			handle(&run, events_take(&run.events));
		dispatch(&run);
	}
	for (unsigned int i = 0; i < sim->nr_tenants; i++)
		sim->tenants[i]->tally.elapsed_ns = sim->length_ns;
	free(run.events.heap);
}

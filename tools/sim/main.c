// SPDX-License-Identifier: GPL-2.0
/* The entry point of lpns-sim, and its report in text or JSON. */
#include <stdio.h>
#include <stdlib.h>

#include "sim.h"
#include "upi.h"

static const char *kind_of(const struct tenant *tenant)
{
	if (tenant->host)
		return "host";
	return tenant->latency ? "latency" : "throughput";
}

/* Returns the time that the whole device would take for the work that it did after the warm-up. */
static double busy_seconds(const struct sim *sim)
{
	const struct device *device = &sim->device;

	if (device->flash.dies)
		return (device->nand.busy_ns - sim->warm_busy_ns) / 1e9 / device->flash.dies;
	return sim->cost / device->iops / LPNS_BASE_COST;
}

static double utilization(const struct sim *sim)
{
	return busy_seconds(sim) * 1e9 / sim->length_ns;
}

static bool is_unmeetable(const struct tenant *tenant, enum lpns_statistic statistic)
{
	return lpns_feedback_is_unmeetable(&tenant->governor_view.feedback_view, statistic);
}

static json_object *tenant_json(const struct tenant *tenant)
{
	json_object *object = json_object_new_object(), *kind;

	json_add_text(object, "kind", kind_of(tenant));
	tally_json(&tenant->tally, object);
	for (int i = 0; i < NR_TALLY_KINDS; i++)
		if (json_object_object_get_ex(object, tally_kinds[i], &kind))
			json_add_count(kind, "late", tenant->late[i]);
	json_add_count(object, "max_device_ns", tenant->max_device_ns);
	json_add_count(object, "target_misses", tenant->governor_view.misses);
	json_object_object_add(object, "target_unmeetable",
			       json_object_new_boolean(is_unmeetable(tenant, LPNS_MEAN)));
	json_object_object_add(object, "guarantee_refused",
			       json_object_new_boolean(tenant->refused));
	json_add_count(object, "tail_misses", tenant->governor_view.tail_misses);
	json_object_object_add(object, "tail_unmeetable",
			       json_object_new_boolean(is_unmeetable(tenant, LPNS_TAIL)));
	return object;
}

static void report_json(const struct sim *sim)
{
	json_object *object = json_object_new_object(), *tenants = json_object_new_array();

	json_add_real(object, "utilization", utilization(sim));
	json_add_count(object, "busy_ns", busy_seconds(sim) * 1e9);
	json_add_real(object, "omega_current",
		      (double)lpns_governor_omega(&sim->gov) / LPNS_BASE_COST);
	json_add_count(object, "size_weight_current", lpns_governor_weights(&sim->gov).size);
	json_add_count(object, "write_weight_current", lpns_governor_weights(&sim->gov).write);
	json_add_count(object, "service_iops_current", lpns_governor_service_iops(&sim->gov));
	json_add_count(object, "service_latency_ns_current",
		       lpns_governor_service_latency_ns(&sim->gov));
	json_add_count(object, "latency_bound_ns", lpns_governor_bound_ns(&sim->gov));
	json_add_count(object, "host_load_iops", sim->gov.host_load.iops);
	json_add_count(object, "guarantees_kept_percent", sim->gov.feedback.kept_percent);
	json_add_count(object, "room_read_iops", lpns_room_left_iops(&sim->room, false));
	json_add_count(object, "room_write_iops", lpns_room_left_iops(&sim->room, true));
	for (unsigned int i = 0; i < sim->nr_tenants; i++)
		json_object_array_add(tenants, tenant_json(sim->tenants[i]));
	json_object_object_add(object, "tenants", tenants);
	json_finish(object);
}

static void report_text(const struct sim *sim)
{
	for (unsigned int i = 0; i < sim->nr_tenants; i++) {
		const struct tenant *tenant = sim->tenants[i];

		printf("tenant %u, %s%s%s%s\n", i + 1, kind_of(tenant),
		       tenant->refused ? "; its guarantee does not fit, and was refused" : "",
		       is_unmeetable(tenant, LPNS_MEAN) ? "; its target cannot be met" : "",
		       is_unmeetable(tenant, LPNS_TAIL) ? "; its tail target cannot be met" : "");
		tally_print(&tenant->tally);
	}
	if (sim->gov.probe.iops)
		printf("guarantees: %u%% kept; there was room for %llu more reads or %llu more writes a second\n",
		       sim->gov.feedback.kept_percent, lpns_room_left_iops(&sim->room, false),
		       lpns_room_left_iops(&sim->room, true));
	printf("simulated: %.1f%% of the device used, omega %.2f at the end, bound %.2f us\n",
	       100 * utilization(sim), (double)lpns_governor_omega(&sim->gov) / LPNS_BASE_COST,
	       lpns_governor_bound_ns(&sim->gov) / 1e3);
}

int main(int argc, char **argv)
{
	static struct sim sim;

	if (argc > 1 && !strcmp(argv[1], "upi"))
		return upi_main(argc - 1, argv + 1);
	sim_parse(&sim, argc, argv);
	sim_run(&sim);
	if (sim.json)
		report_json(&sim);
	else
		report_text(&sim);
	return EXIT_SUCCESS;
}

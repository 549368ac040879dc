/* SPDX-License-Identifier: GPL-2.0 */
/*
 * sim/ is lpns-sim: a discrete-event simulation of tenants and an SSD around the
 * module's own drivers/lpns/qos/. It is one thread, and the same seed gives the
 * same run. Pollers are ideal: they take no time.
 */
#ifndef SIM_SIM_H
#define SIM_SIM_H

#include "../../drivers/lpns/qos/governor.h"
#include "../lib/arrivals.h"
#include "../lib/tally.h"

#define MAX_TENANTS	256
#define MAX_SERVERS	1024

/* One queue in front of @servers; then a delay that any number of commands can be in. */
struct device {
	unsigned int servers;
	double iops;			/* of 4 KiB reads, all servers together */
	double latency_ns;
	struct lpns_weights weights;	/* what its commands really cost */
	unsigned int jitter_percent;
	u64 free_ns[MAX_SERVERS];
};

struct named_qos_set {
	const char *name;		/* NULL if it is private */
	struct lpns_arbiter_qos_set arbiter_view;
};

struct tenant {
	bool latency;
	unsigned int depth;
	u32 size_bytes;
	unsigned int read_percent;
	u64 target_ns;
	u64 think_ns;
	u64 begin_ns;
	u64 end_ns;
	struct pattern pattern;
	struct lpns_arbiter_qos_set *qos_set;

	struct lpns_governor_tenant governor_view;
	struct arrivals arrivals;
	struct arrival next;
	bool more;			/* @next is valid */
	bool waiting;			/* and has arrived, but has no slot */
	bool active;
	unsigned int in_flight;
	u64 worked_ns;
	u64 max_device_ns;
	struct tally tally;
};

struct sim {
	struct device device;
	struct lpns_governor gov;
	struct tenant *tenants[MAX_TENANTS];
	unsigned int nr_tenants;
	struct named_qos_set qos_sets[MAX_TENANTS];
	unsigned int nr_qos_sets;

	u64 warmup_ns;
	u64 length_ns;			/* after the warm-up */
	u64 slice_ns;
	u64 seed;
	bool json;
	u64 halve_ns;			/* when the device loses half its servers; 0 for never */
	u64 cost;			/* done by the device after the warm-up, by its weights */
};

/* options.c */
void sim_parse(struct sim *sim, int argc, char **argv);

/* run.c */
void sim_run(struct sim *sim);

#endif /* SIM_SIM_H */

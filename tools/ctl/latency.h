/* SPDX-License-Identifier: GPL-2.0 */
/* What the module has measured and concluded about a tenant's latency, as its stats/ has it. */
#ifndef CTL_LATENCY_H
#define CTL_LATENCY_H

#include "../../drivers/lpns/qos/detector.h"
#include "../../drivers/lpns/qos/diagnosis.h"
#include "sysfs.h"

/* The folders in stats/ for each operation. The first LPNS_NR_TIMED are read, write and flush. */
#define NR_OPERATIONS	6
extern const char * const operations[NR_OPERATIONS];

/* How many commands have had a latency in each of the module's bins. */
struct latencies {
	u64 bins[LPNS_HISTOGRAM_BINS];
};

/* Returns false, with all bins 0, if the tenant has gone or the module is too old. */
bool read_latencies(const struct object *tenant, const char *operation, struct latencies *now);
/* Returns the latency that this @fraction of the commands since @before has kept to; 0 for none. */
double quantile_ns(const struct latencies *before, const struct latencies *now, double fraction);

/**
 * struct finding - a line of stats/latest or stats/misses; see struct lpns_diagnosis
 * @begin_ms: when the span began, since 1970
 * @end_ms: when it ended
 * @covered_ms: how much of it the figures cover
 * @verdict: whether the commands were too slow
 * @kind: which commands the figures are about
 * @cause: the largest of @parts_ns
 * @culprit: the name or UUID of the other tenant that @cause is about, or ""
 * @commands: how many of those commands ended
 * @late: how many of them took longer than the tail target
 * @depth: the mean number of the tenant's commands that were outstanding, while any was
 * @limit_ns: the target or default that @verdict is by; 0 if there is none
 * @mean_ns: the commands' mean latency
 * @parts_ns: how much of that each cause added
 * @idle_ns: the rest, which they would take on an idle SSD
 * @next: the next line, or NULL
 */
struct finding {
	u64 begin_ms;
	u64 end_ms;
	u64 covered_ms;
	enum lpns_verdict verdict;
	enum lpns_timed_kind kind;
	enum lpns_cause cause;
	const char *culprit;
	u64 commands;
	u64 late;
	double depth;
	u64 limit_ns;
	u64 mean_ns;
	u64 parts_ns[LPNS_NR_CAUSES];
	u64 idle_ns;
	struct finding *next;
};

/* Returns the lines of the tenant's @file, or NULL for none. Ends the program on a failure. */
struct finding *read_findings(const struct object *tenant, const char *file);

#endif /* CTL_LATENCY_H */

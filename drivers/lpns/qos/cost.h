/* SPDX-License-Identifier: GPL-2.0 */
/* What a job costs, and how much of a large one is admitted at a time. */
#ifndef LPNS_QOS_COST_H
#define LPNS_QOS_COST_H

#include <linux/math64.h>

#include "job.h"

/* A learned factor of this value changes nothing. */
#define LPNS_FACTOR_ONE		(1U << 16)

/* The load has a part for each kind of job, and one for the reads that have the base cost. */
#define LPNS_BASE_PART		LPNS_NR_JOB_KINDS
#define LPNS_NR_PARTS		(LPNS_NR_JOB_KINDS + 1)

/* A discard is first taken to cost as much as one small write for each of these. */
#define LPNS_DISCARD_BYTES	(4U << 20)

/**
 * struct lpns_weights - how the operator says that a command's cost depends on size and direction
 * @size: the cost of each 4 KiB after the first, in percent of the base cost
 * @write: the cost of a write, in percent of the cost of a read of the same size
 */
struct lpns_weights {
	u32 size;
	u32 write;
};

/**
 * struct lpns_cost_model - all that a job's cost depends on. Pollers read it without a lock.
 * @weights: the operator's settings
 * @factors: what the feedback has learned, as a factor on those for each kind of job. No read
 *	costs less than %LPNS_BASE_COST, and one of up to 4 KiB costs just that.
 */
struct lpns_cost_model {
	struct lpns_weights weights;
	u32 factors[LPNS_NR_JOB_KINDS];
};

static inline u32 lpns_cost(const struct lpns_weights *weights, u32 bytes, bool write)
{
	u32 cost = LPNS_BASE_COST +
		   (bytes ? (bytes - 1) / LPNS_BASE_COST_BYTES : 0) * weights->size;

	return write ? div_u64((u64)cost * weights->write, 100) : cost;
}

void lpns_cost_model_init(struct lpns_cost_model *model);
u32 __lpns_job_cost(const struct lpns_cost_model *model, enum lpns_job_kind kind, u32 bytes);
u32 lpns_slice_bytes(const struct lpns_cost_model *model, const struct lpns_job *job, u64 window,
		     bool learning);

static inline u32 lpns_job_cost(const struct lpns_cost_model *model, enum lpns_job_kind kind,
				u32 bytes)
{
	if (kind == LPNS_JOB_READ && bytes <= LPNS_BASE_COST_BYTES)
		return LPNS_BASE_COST;
	return __lpns_job_cost(model, kind, bytes);
}

static inline unsigned int lpns_part_of(const struct lpns_job *job)
{
	return job->kind == LPNS_JOB_READ && job->cost == LPNS_BASE_COST ? LPNS_BASE_PART :
									   job->kind;
}

/*
 * calculus.c: The network calculus of section 4.3 of the LPNS paper. Costs, Ω and θ are all in
 * hundredths: LPNS_BASE_COST stands for one 4 KiB read.
 */
u64 lpns_window(u32 omega, u32 depth, u32 latency_tenants);
u32 lpns_theta(u32 omega, u32 latency_tenants, u32 throughput_tenants);
u64 lpns_bound_ns(u32 omega, u32 depth, u64 service_iops, u64 service_latency_ns);

#endif /* LPNS_QOS_COST_H */

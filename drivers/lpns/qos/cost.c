// SPDX-License-Identifier: GPL-2.0
/*
 * A job's cost starts from the operator's weights. While lpns chooses Ω by itself, the feedback
 * multiplies those by factors that it learns, so that they need not be right.
 *
 * A job that costs more than the whole window would break the latency bound by itself, so it is
 * admitted in slices that do fit.
 */
#include <linux/minmax.h>

#include "cost.h"

/* Low enough that the costs of all jobs in flight can be added up, and multiplied by a time. */
#define MAX_COST		(1U << 30)

/*
 * Flash gathers writes in a buffer and programs them later, so a smaller slice would put the same
 * work into the device, only with more commands.
 */
#define MIN_BUFFERED_SLICE	(128U << 10)

/* Flash reads a page of about this size, however little of it is wanted. */
#define MIN_READ_SLICE		(16U << 10)

void lpns_cost_model_init(struct lpns_cost_model *model)
{
	unsigned int kind;

	model->weights = (struct lpns_weights){ .size = 100, .write = 100 };
	for (kind = 0; kind < LPNS_NR_JOB_KINDS; kind++)
		model->factors[kind] = LPNS_FACTOR_ONE;
}

static struct lpns_weights weights_of(const struct lpns_cost_model *model)
{
	return (struct lpns_weights){
		.size = READ_ONCE(model->weights.size),
		.write = READ_ONCE(model->weights.write),
	};
}

u32 __lpns_job_cost(const struct lpns_cost_model *model, enum lpns_job_kind kind, u32 bytes)
{
	const struct lpns_weights weights = weights_of(model);
	u64 least = 1, cost;

	switch (kind) {
	case LPNS_JOB_READ:
		least = LPNS_BASE_COST;
		cost = lpns_cost(&weights, bytes, false);
		break;
	case LPNS_JOB_DISCARD:
		cost = (u64)lpns_cost(&weights, 0, true) * (bytes / LPNS_DISCARD_BYTES ?: 1);
		break;
	default:
		cost = lpns_cost(&weights, min(bytes, LPNS_MAX_TRANSFER_BYTES), true);
		cost *= bytes / LPNS_MAX_TRANSFER_BYTES ?: 1;
	}
	cost = min_t(u64, cost, U32_MAX) * READ_ONCE(model->factors[kind]) / LPNS_FACTOR_ONE;
	return clamp_t(u64, cost, least, MAX_COST);
}

/*
 * Returns how much of @job to admit at once: the largest power of two whose cost fits @window,
 * down to the least that is worth a command. @learning says that the feedback is in charge, and
 * will make up for a slice that does not fit by pacing.
 */
u32 lpns_slice_bytes(const struct lpns_cost_model *model, const struct lpns_job *job, u64 window,
		     bool learning)
{
	u32 bytes = LPNS_BASE_COST_BYTES;

	if (job->kind == LPNS_JOB_DISCARD)
		bytes = LPNS_DISCARD_BYTES;
	else if (learning)
		bytes = job->kind == LPNS_JOB_READ ? MIN_READ_SLICE : MIN_BUFFERED_SLICE;

	while (bytes < job->left_bytes / 2 && lpns_job_cost(model, job->kind, 2 * bytes) <= window)
		bytes *= 2;
	return min(bytes, job->left_bytes);
}

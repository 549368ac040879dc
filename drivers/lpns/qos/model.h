/* SPDX-License-Identifier: GPL-2.0 */
/* What the feedback has learned of the SSD: its idle latency, its capacity and its costs. */
#ifndef LPNS_QOS_MODEL_H
#define LPNS_QOS_MODEL_H

#include "cost.h"
#include "meter.h"

/* The unknowns of the fit are a cost for each part of the load, and the background. */
#define LPNS_BACKGROUND		LPNS_NR_PARTS
#define LPNS_NR_UNKNOWNS	(LPNS_NR_PARTS + 1)

#define LPNS_IDLE_BATCH		16

/**
 * struct lpns_fit_window - what has happened since the last fit
 * @begun_ns: when that was
 * @reads: the small reads that have been sampled
 * @slow: how many of those had to wait for other work
 * @waited_ns: for how long they had to, in all
 * @done: the cost of each part of the load that the SSD has done
 * @written_bytes: what the SSD has written
 */
struct lpns_fit_window {
	u64 begun_ns;
	u64 reads;
	u64 slow;
	u64 waited_ns;
	u64 done[LPNS_NR_PARTS];
	u64 written_bytes;
};

/**
 * struct lpns_model - the feedback's model of a pool's SSD
 * @idle_ns: the latency of a small read on the idle SSD, or 0 until it is known
 * @middle_ns: a moving mean of the medians of batches of small reads
 * @recent_ns: a moving mean of the latest small reads
 * @batches: the number of batches since lpns_model_doubt_idle()
 * @batched: the number of small reads in @batch
 * @batch: their latencies, in rising order
 * @least_ns: the lowest latency of each shape of command
 * @samples: the number of samples of each shape
 * @guessed: the factor of reads, at [false], or of writes, has been given its first guess
 * @capacity: the cost that the SSD can do in a second, or 0 until the first fit
 * @factors: the learned factors of struct lpns_cost_model
 * @background: the fraction of small reads that are slow with no tenant's work in the SSD
 * @doubt: the covariance of the errors of the unknowns
 * @fit_idle_ns: the value of @idle_ns with which the fitting began, or 0 before that
 * @write_wait_ns: a moving sum of the time that small reads have waited for the work of writes
 * @write_iops: the same sum of the writes of 4 KiB a second that those reads have met
 * @window: the data for the next fit
 */
struct lpns_model {
	u64 idle_ns;
	u64 middle_ns;
	u64 recent_ns;
	u64 batches;
	u32 batched;
	u32 batch[LPNS_IDLE_BATCH];
	u64 least_ns[LPNS_NR_SHAPES];
	u64 samples[LPNS_NR_SHAPES];
	bool guessed[2];
	u64 capacity;
	u32 factors[LPNS_NR_JOB_KINDS];
	s64 background;
	s64 doubt[LPNS_NR_UNKNOWNS][LPNS_NR_UNKNOWNS];
	u64 fit_idle_ns;
	u64 write_wait_ns;
	u64 write_iops;
	struct lpns_fit_window window;
};

void lpns_model_init(struct lpns_model *model);
void lpns_model_add_sample(struct lpns_model *model, unsigned int shape, u32 device_ns);
void lpns_model_doubt_idle(struct lpns_model *model);
void lpns_model_fit(struct lpns_model *model, bool host_is_busy, u64 now_ns);
u64 lpns_model_idle_ns(const struct lpns_model *model, unsigned int shape);
u64 lpns_model_read_ns(const struct lpns_model *model);
u64 lpns_model_prompt_ns(const struct lpns_model *model);
u64 lpns_model_capacity(const struct lpns_model *model);
u64 lpns_model_believe(const struct lpns_model *model, unsigned int part, u32 cost, u64 iops);
u64 lpns_model_write_delay_ns(const struct lpns_model *model, u64 read_ns, u64 write_iops);

/* Throws away the data for the next fit. */
static inline void lpns_model_skip(struct lpns_model *model, u64 now_ns)
{
	model->window = (struct lpns_fit_window){ .begun_ns = now_ns };
}

#endif /* LPNS_QOS_MODEL_H */

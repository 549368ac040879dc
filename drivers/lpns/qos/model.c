// SPDX-License-Identifier: GPL-2.0
/*
 * An SSD does not say how busy it is, and on flash a write completes long before its work is done.
 * But a small read that arrives at random finds its die busy for as large a part of the time as the
 * dies are busy. So the fraction of small reads that take longer than on an idle SSD measures the
 * load, whatever caused it:
 *
 *	slow = background + (1 - background) * cost done in a second / capacity
 *
 * An extended Kalman filter fits the background, the capacity and the factors on the costs to
 * that. It works on the logarithms of the last two, since they are unknown by factors.
 *
 * The idle latency of a small read is the lowest that the medians of batches of them have been
 * for a while. A single batch counts only by a higher quantile, and only after a doubt or if it is
 * far lower, or the estimate would drift to the luckiest batch of all. It rises only after a doubt.
 * Other commands may be too rare for batches, so their idle latency comes from their fastest.
 */
#include <linux/math64.h>
#include <linux/minmax.h>
#include <linux/string.h>
#include <linux/time64.h>

#include "model.h"

/* Fractions, logarithms and their variances are in units of this. */
#define ONE			((s64)1 << 20)
#define PERCENT(n)		((n) * ONE / 100)

/* The medians are averaged over this many batches. */
#define SMOOTHING		8

/* Until it has been measured, the SSD is taken to do this many reads at once, in this time. */
#define ASSUMED_READS		16
#define ASSUMED_READ_NS		NSEC_PER_MSEC
#define MAX_READS		512

#define MIN_FACTOR		(LPNS_FACTOR_ONE / 64)
#define MAX_FACTOR		(LPNS_FACTOR_ONE * 1024)
/* The fit starts from these on flash, where a write takes a program and a read whole pages. */
#define FLASH_WRITE_FACTOR	(LPNS_FACTOR_ONE * 6)
#define FLASH_READ_FACTOR	(LPNS_FACTOR_ONE / 4)

/* A fit covers this long, so that most of a write's work falls into the same one as the write. */
#define FIT_NS			(200 * NSEC_PER_MSEC)
#define FIT_READS		8

/* The write delay starts at this many idle reads, as if that many reads had met a write. */
#define ASSUMED_DELAY_READS	16
#define ASSUMED_DELAY_SAMPLES	4
/* Its sums lose this fraction at each fit that adds to them. */
#define DELAY_PARTS		256

void lpns_model_init(struct lpns_model *model)
{
	unsigned int kind;

	*model = (struct lpns_model){};
	for (kind = 0; kind < LPNS_NR_JOB_KINDS; kind++)
		model->factors[kind] = LPNS_FACTOR_ONE;
}

/* Returns the idle latency of a small read, or else the nearest thing to it that is known. */
u64 lpns_model_read_ns(const struct lpns_model *model)
{
	u64 ns = model->idle_ns;
	unsigned int shape;

	for (shape = 0; !model->fit_idle_ns && shape < LPNS_NR_SIZES; shape++)
		ns = min_not_zero(ns, 2 * model->least_ns[shape]);
	return ns ?: ASSUMED_READ_NS;
}

/* Returns the idle latency of a shape of commands, or 0 if that is not known. */
u64 lpns_model_idle_ns(const struct lpns_model *model, unsigned int shape)
{
	u64 least_ns = model->least_ns[shape];

	if (shape == LPNS_SMALL_READS)
		return model->idle_ns;
	if (model->samples[shape] < 4)
		return 0;
	/* Its latency is taken to spread as much as that of small reads. */
	return clamp(lpns_scale(least_ns, model->idle_ns, model->least_ns[LPNS_SMALL_READS] ?: 1),
		     least_ns, least_ns + least_ns / 4);
}

/* Idle reads are taken to spread as far above their middle as they do below it. */
static u64 lpns_model_spread_ns(const struct lpns_model *model)
{
	u64 idle_ns = model->idle_ns;

	return min(idle_ns - min(idle_ns, model->least_ns[LPNS_SMALL_READS]), idle_ns / 3);
}

/* Returns the latency up to which a small read is prompt: it has surely waited for nothing. */
u64 lpns_model_prompt_ns(const struct lpns_model *model)
{
	return model->idle_ns + model->idle_ns / 32 - lpns_model_spread_ns(model) / 4;
}

static u64 lpns_model_cost_of_reads(const struct lpns_model *model, u64 at_once)
{
	return div64_u64(at_once * LPNS_BASE_COST * NSEC_PER_SEC, lpns_model_read_ns(model));
}

/* Returns the cost that the SSD can do in a second. */
u64 lpns_model_capacity(const struct lpns_model *model)
{
	return model->capacity ?: lpns_model_cost_of_reads(model, ASSUMED_READS);
}

/* Estimates the idle latency from a full batch of small reads. */
static void lpns_model_end_batch(struct lpns_model *model)
{
	u64 first = model->batch[LPNS_IDLE_BATCH / 4], middle = model->batch[LPNS_IDLE_BATCH / 2];
	u64 third = model->batch[LPNS_IDLE_BATCH * 3 / 4 - 1], idle_ns = model->idle_ns;

	if (!model->batches++)
		idle_ns = clamp(first, idle_ns, 2 * idle_ns);
	if (model->batches <= SMOOTHING || 4 * third < 3 * idle_ns)
		model->middle_ns = model->fit_idle_ns ? third : (middle + third) / 2;
	else
		model->middle_ns = ((SMOOTHING - 1) * model->middle_ns + min(middle, 2 * idle_ns)) /
				   SMOOTHING;
	model->idle_ns = min_not_zero(idle_ns, model->middle_ns);
	model->batched = 0;
}

static void lpns_model_add_small_read(struct lpns_model *model, u32 ns)
{
	u64 idle_ns = model->idle_ns;
	unsigned int i;

	model->recent_ns = (63 * model->recent_ns + min_t(u64, ns, 8 * idle_ns)) / 64;
	model->window.reads += !!idle_ns;
	if (idle_ns && ns > idle_ns + idle_ns / 20 + lpns_model_spread_ns(model)) {
		model->window.slow++;
		model->window.waited_ns += ns - idle_ns;
	}

	for (i = model->batched++; i && model->batch[i - 1] > ns; i--)
		model->batch[i] = model->batch[i - 1];
	model->batch[i] = ns;
	if (model->batched == LPNS_IDLE_BATCH)
		lpns_model_end_batch(model);
}

/*
 * A write that beats every read has ended in a buffer, and a large read that beats its length in
 * small ones has been spread over dies. Either shows flash, which moves the start of the fit.
 */
static void lpns_model_guess(struct lpns_model *model, unsigned int shape, u64 ns)
{
	bool write = shape >= LPNS_NR_SIZES;
	u32 *factor = &model->factors[write ? LPNS_JOB_WRITE : LPNS_JOB_READ];

	if (model->guessed[write] || !model->idle_ns ||
	    (write ? 4 * ns >= 3 * model->least_ns[LPNS_SMALL_READS] :
		     3 * ns >= 2 * lpns_model_read_ns(model) << shape))
		return;
	model->guessed[write] = true;
	*factor = write ? max_t(u32, *factor, FLASH_WRITE_FACTOR) : min(*factor, FLASH_READ_FACTOR);
}

/* Tells the model of a read or write of this @shape that has spent @device_ns in the SSD. */
void lpns_model_add_sample(struct lpns_model *model, unsigned int shape, u32 device_ns)
{
	bool read = shape < LPNS_NR_SIZES;
	u64 believable_ns = read && model->fit_idle_ns ? model->idle_ns / 2 : 0;

	device_ns = device_ns ?: 1;
	/* An SSD answers at once for blocks that were never written, which says nothing. */
	if (model->least_ns[shape] < believable_ns)
		model->least_ns[shape] = 0;
	if (device_ns >= believable_ns)
		model->least_ns[shape] = min_not_zero(model->least_ns[shape], (u64)device_ns);
	model->samples[shape]++;
	if (shape == LPNS_SMALL_READS)
		lpns_model_add_small_read(model, device_ns);
	else
		lpns_model_guess(model, shape, device_ns);
}

/* Lets the idle latencies rise, as an SSD's do. The caller takes the load off the SSD for that. */
void lpns_model_doubt_idle(struct lpns_model *model)
{
	unsigned int shape;

	model->batches = 0;
	model->batched = 0;
	for (shape = 0; shape < LPNS_NR_SHAPES; shape++)
		model->least_ns[shape] = min_t(u64, model->least_ns[shape] * 9 / 8, U32_MAX);
}

/* Returns the variance with which an unknown starts, which is also the most that it can have. */
static s64 lpns_model_first_doubt(unsigned int unknown)
{
	if (unknown == LPNS_BACKGROUND)
		return PERCENT(4);
	return unknown == LPNS_BASE_PART ? PERCENT(50) : PERCENT(200);
}

static void lpns_model_begin_fitting(struct lpns_model *model)
{
	unsigned int i;

	memset(model->doubt, 0, sizeof(model->doubt));
	for (i = 0; i < LPNS_NR_UNKNOWNS; i++)
		model->doubt[i][i] = lpns_model_first_doubt(i);
	model->fit_idle_ns = model->idle_ns;
	model->capacity = 0;
	model->background = 0;
}

/* Returns @value times e to the power of @change, nearly. */
static u64 lpns_model_times_exp(u64 value, s64 change)
{
	return lpns_scale(value, 2 * ONE + change, 2 * ONE - change);
}

static void lpns_model_correct(struct lpns_model *model, unsigned int unknown, s64 change,
			       s64 max_background)
{
	if (unknown == LPNS_BACKGROUND)
		model->background = clamp_t(s64, model->background + change, 0, max_background);
	else if (unknown == LPNS_BASE_PART)
		model->capacity = clamp(lpns_model_times_exp(lpns_model_capacity(model), -change),
					lpns_model_cost_of_reads(model, 1),
					lpns_model_cost_of_reads(model, MAX_READS));
	else
		model->factors[unknown] =
			clamp_t(u64, lpns_model_times_exp(model->factors[unknown], change),
				MIN_FACTOR, MAX_FACTOR);
}

/* @slopes says how the slow fraction depends on each unknown. @noise is a variance. */
static void lpns_model_filter(struct lpns_model *model, const s64 *slopes, s64 error, s64 noise,
			      s64 max_background)
{
	s64 gains[LPNS_NR_UNKNOWNS] = {}, variance = noise;
	unsigned int i, j;

	for (i = 0; i < LPNS_NR_UNKNOWNS; i++) {
		for (j = 0; j < LPNS_NR_UNKNOWNS; j++)
			gains[i] += model->doubt[i][j] * slopes[j] / ONE;
		variance += gains[i] * slopes[i] / ONE;
	}
	/* A surprise, such as a stall of the SSD, counts for less than its size. */
	variance = max(variance, noise) + error * error / ONE / 4;
	for (i = 0; i < LPNS_NR_UNKNOWNS; i++) {
		s64 first = lpns_model_first_doubt(i);
		s64 change = div64_s64(gains[i] * error, variance);

		lpns_model_correct(model, i, clamp(change, -ONE / 2, ONE / 2), max_background);
		/* Rounding must not let the covariance grow, or the products would overflow. */
		for (j = 0; j < LPNS_NR_UNKNOWNS; j++)
			model->doubt[i][j] = clamp(model->doubt[i][j] -
						   div64_s64(gains[i] * gains[j], variance),
						   i == j ? 0 : -2 * ONE, 2 * ONE);
		/* The SSD changes as it fills and ages, so the filter must never become certain. */
		if (model->doubt[i][i] < first)
			model->doubt[i][i] += first >> (i == LPNS_BACKGROUND ? 14 : 11);
	}
}

/* Takes the wait for the line, and for other reads, out of the window's; room.c has the formula. */
static void lpns_model_add_write_wait(struct lpns_model *model, s64 slow, s64 read_load, u64 now_ns)
{
	const struct lpns_fit_window *window = &model->window;
	u64 iops = lpns_scale(window->written_bytes, NSEC_PER_SEC / LPNS_BASE_COST_BYTES,
			      now_ns - window->begun_ns);
	u64 wait_ns = lpns_scale(window->waited_ns, ONE - slow, ONE);
	u64 for_reads_ns = lpns_scale(window->reads * model->idle_ns / 2, min(read_load, slow),
				      ONE);

	if (!iops || slow > PERCENT(70))
		return;
	model->write_wait_ns += wait_ns - min(wait_ns, for_reads_ns) -
				model->write_wait_ns / DELAY_PARTS;
	model->write_iops += window->reads * iops - model->write_iops / DELAY_PARTS;
}

/* Returns the write delay of room.h, for an SSD with this idle latency and rate of writes. */
u64 lpns_model_write_delay_ns(const struct lpns_model *model, u64 read_ns, u64 write_iops)
{
	u64 assumed = ASSUMED_DELAY_SAMPLES * write_iops;

	return max(lpns_scale(model->write_wait_ns +
			      ASSUMED_DELAY_SAMPLES * ASSUMED_DELAY_READS * read_ns, write_iops,
			      model->write_iops + assumed ?: 1), read_ns / 2);
}

/*
 * Returns the rate nearest to @iops that the model finds credible for commands of this @part of the
 * load and this @cost. That is within two standard deviations of its estimate, and a third more.
 */
u64 lpns_model_believe(const struct lpns_model *model, unsigned int part, u32 cost, u64 iops)
{
	s64 variance = model->doubt[LPNS_BASE_PART][LPNS_BASE_PART];
	u64 estimate = div_u64(model->capacity, cost), factor;

	if (part != LPNS_BASE_PART)
		variance += model->doubt[part][part] + 2 * model->doubt[part][LPNS_BASE_PART];
	if (!estimate || variance > PERCENT(25))
		return iops;
	factor = lpns_model_times_exp(ONE, 2 * int_sqrt64(max_t(s64, variance, 0) * ONE)) * 4 / 3;
	return clamp(iops, lpns_scale(estimate, ONE, factor), lpns_scale(estimate, factor, ONE));
}

/* Fits the model to the data since the last fit, if there is enough. */
void lpns_model_fit(struct lpns_model *model, bool host_is_busy, u64 now_ns)
{
	const struct lpns_fit_window *window = &model->window;
	s64 max_background = host_is_busy ? PERCENT(90) : PERCENT(15);
	s64 slopes[LPNS_NR_UNKNOWNS], load = 0, rest, slow, noise;
	unsigned int part;
	u64 could_do;

	if (now_ns < window->begun_ns + FIT_NS || window->reads < FIT_READS)
		return;
	/* If the idle latency was far too high, slow reads have been taken for idle ones. */
	if (!model->fit_idle_ns || 4 * model->idle_ns < 3 * model->fit_idle_ns)
		lpns_model_begin_fitting(model);

	could_do = lpns_scale(lpns_model_capacity(model), now_ns - window->begun_ns,
			      NSEC_PER_SEC) ?: 1;
	rest = ONE - model->background;
	for (part = 0; part < LPNS_NR_PARTS; part++) {
		slopes[part] = div64_u64(min(window->done[part], 4 * could_do) * rest, could_do);
		load += slopes[part];
	}
	slow = div64_u64(window->slow * ONE, window->reads);
	if (!host_is_busy)
		lpns_model_add_write_wait(model, slow,
					  slopes[LPNS_BASE_PART] + slopes[LPNS_JOB_READ], now_ns);
	slopes[LPNS_BASE_PART] = load;
	slopes[LPNS_BACKGROUND] = max_t(s64, ONE - div64_s64(load * ONE, rest), 0);
	/* The noise is that of the sampling, and 4% for what the model leaves out. */
	noise = div64_s64(ONE / 4, window->reads) + PERCENT(4) * PERCENT(4) / ONE;
	/* The filter knows nothing of limits, so it must not count on a rise that cannot happen. */
	if (model->background >= max_background && slow > model->background + load) {
		slopes[LPNS_BACKGROUND] = 0;
		for (part = 0; part < LPNS_NR_PARTS; part++) {
			model->doubt[part][LPNS_BACKGROUND] = 0;
			model->doubt[LPNS_BACKGROUND][part] = 0;
		}
	}
	/* Once nearly all reads are slow, they tell that the load is high, but not how high. */
	if (slow < PERCENT(90) || model->background + load < PERCENT(70))
		lpns_model_filter(model, slopes, slow - model->background - load, noise,
				  max_background);
	lpns_model_skip(model, now_ns);
}

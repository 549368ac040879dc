// SPDX-License-Identifier: GPL-2.0
/*
 * The models on either side of lpns in "lpns-sim upi": the flash chips, and the guests' requests.
 *
 * A chip does one operation at a time, and takes guests' operations before those of the background.
 *
 * Requests are drawn from the kind of figures that the UPI paper gives for a workload. Arrivals are
 * a Poisson process that alternates between half the mean rate and the peak rate, and spends as
 * much time at the peak as yields the mean. Sizes are geometrically distributed, in steps of 4 KiB.
 */
#include <math.h>

#include "../lib/random.h"
#include "upi.h"

#define STEP_BYTES	4096
#define MAX_BYTES	(1 << 20)

void flash_init(struct flash *flash)
{
	for (struct chip *chip = flash->chips; chip < flash->chips + LPNS_MAX_UNITS; chip++) {
		INIT_LIST_HEAD(&chip->waiting[0]);
		INIT_LIST_HEAD(&chip->waiting[1]);
	}
}

/* Returns when a page that is ready at @at_ns has crossed the chip's channel. */
static u64 transfer(struct flash *flash, u32 chip, u64 at_ns)
{
	u64 *free_ns = &flash->channel_free_ns[chip / flash->chips_per_channel];

	*free_ns = max(*free_ns, at_ns) + (u64)(flash->page_bytes / flash->channel_bytes_per_ns);
	return *free_ns;
}

static void start_next(struct flash *flash, struct events *events, struct chip *chip, u64 now_ns)
{
	struct list_head *line = &chip->waiting[list_empty(&chip->waiting[0])];
	struct flash_op *op;

	chip->busy = !list_empty(line);
	if (!chip->busy)
		return;
	op = list_first_entry(line, struct flash_op, node);
	list_del(&op->node);
	if (op->kind == FLASH_PROGRAM)
		now_ns = transfer(flash, op->chip, now_ns);
	now_ns += flash->ns[op->kind];
	if (op->kind == FLASH_READ)
		now_ns = transfer(flash, op->chip, now_ns);
	events_add(events, now_ns, FLASH_EVENT, op);
}

/* Queues @op, which must stay allocated until its FLASH_EVENT has been handled. */
void flash_submit(struct flash *flash, struct events *events, struct flash_op *op, u64 now_ns)
{
	struct chip *chip = &flash->chips[op->chip];

	list_add_tail(&op->node, &chip->waiting[op->background]);
	if (!chip->busy)
		start_next(flash, events, chip, now_ns);
}

/* Lets the chip of @op, which has just ended, start its next operation. */
void flash_end(struct flash *flash, struct events *events, const struct flash_op *op, u64 now_ns)
{
	start_next(flash, events, &flash->chips[op->chip], now_ns);
}

static double exponential(struct stream *stream, double mean)
{
	return -log(1 - random_fraction(&stream->random)) * mean;
}

static void draw_time(struct stream *stream, double burst_seconds)
{
	double base_iops = stream->iops / 2;
	double calm_seconds = burst_seconds * (stream->peak_iops - stream->iops) / base_iops;

	if (stream->peak_iops <= stream->iops) {
		stream->at_ns += exponential(stream, 1e9 / stream->iops);
		return;
	}
	if (!stream->state_ends_ns)
		stream->state_ends_ns = exponential(stream, 1e9 * calm_seconds);
	while ((stream->at_ns += exponential(stream, 1e9 / (stream->bursting ? stream->peak_iops :
									       base_iops))) >
	       stream->state_ends_ns) {
		stream->at_ns = stream->state_ends_ns;
		stream->bursting = !stream->bursting;
		stream->state_ends_ns +=
			exponential(stream,
				    1e9 * (stream->bursting ? burst_seconds : calm_seconds));
	}
}

static u64 draw_offset(struct stream *stream, const struct locality *locality)
{
	u64 steps = locality->size_bytes / STEP_BYTES;
	u64 hot = steps * (100 - locality->hot_percent) / 100;

	if (random_below(&stream->random, 100) < locality->sequential_percent)
		return stream->offset_bytes + stream->bytes;
	if (!locality->hot_percent || random_below(&stream->random, 100) < locality->hot_percent)
		return random_below(&stream->random, hot) * STEP_BYTES;
	return (hot + random_below(&stream->random, steps - hot)) * STEP_BYTES;
}

void stream_advance(struct stream *stream, const struct locality *locality)
{
	double steps = stream->mean_bytes > STEP_BYTES ?
		       exponential(stream, -1 / log(1 - STEP_BYTES / stream->mean_bytes)) : 0;

	draw_time(stream, locality->burst_seconds);
	stream->offset_bytes = draw_offset(stream, locality);
	stream->bytes = fmin((1 + floor(steps)) * STEP_BYTES, MAX_BYTES);
	if (stream->offset_bytes + stream->bytes > locality->size_bytes)
		stream->offset_bytes = 0;
}

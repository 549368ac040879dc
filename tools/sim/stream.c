// SPDX-License-Identifier: GPL-2.0
/*
 * Draws the time, offset and size of each request. Arrivals are a Poisson process that alternates
 * between half the mean rate and the peak rate, and spends as much time at the peak as yields the
 * mean. Sizes are geometrically distributed, in steps of 4 KiB.
 */
#include <math.h>

#include "../lib/random.h"
#include "stream.h"

#define STEP_BYTES	4096
#define MAX_BYTES	(1 << 20)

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

/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Generates a synthetic tenant's reads, or its writes, from the kind of figures that the UPI paper
 * gives for a workload.
 */
#ifndef SIM_STREAM_H
#define SIM_STREAM_H

#include "../shim/kernel.h"

/**
 * struct locality - how a tenant's requests are spread over its volume, and over time
 * @size_bytes: the size of the volume
 * @sequential_percent: this share of the requests start where the last one ended
 * @hot_percent: this share of the others go to the volume's first 100 - @hot_percent percent;
 *	0 spreads them evenly
 * @burst_seconds: the mean length of a burst at the peak rate
 */
struct locality {
	u64 size_bytes;
	u32 sequential_percent;
	u32 hot_percent;
	double burst_seconds;
};

/**
 * struct stream - a tenant's reads, or its writes
 * @iops: the mean rate
 * @peak_iops: the rate during a burst; there are no bursts unless this is above @iops
 * @mean_bytes: the mean size of a request
 * @random: the state of the random numbers
 * @bursting: the stream is at its peak rate
 * @state_ends_ns: when the current burst, or the calm between two, ends
 * @at_ns: when the next request arrives
 * @offset_bytes: where the next request starts
 * @bytes: the length of the next request
 */
struct stream {
	double iops;
	double peak_iops;
	double mean_bytes;

	u64 random;
	bool bursting;
	double state_ends_ns;
	double at_ns;
	u64 offset_bytes;
	u32 bytes;
};

/* Draws the next request into @stream, whose @iops must not be 0. */
void stream_advance(struct stream *stream, const struct locality *locality);

#endif /* SIM_STREAM_H */

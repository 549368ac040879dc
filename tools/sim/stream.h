/* SPDX-License-Identifier: GPL-2.0 */
/* A synthetic tenant's reads, or its writes, from the figures that the UPI paper gives for one. */
#ifndef SIM_STREAM_H
#define SIM_STREAM_H

#include "../shim/kernel.h"

/* Where requests go. */
struct locality {
	u64 size_bytes;
	u32 sequential_percent;		/* start where the last one ended */
	u32 hot_percent;		/* go to the first 100 - that percent of the volume */
	double burst_seconds;		/* the mean stay at the peak rate */
};

struct stream {
	double iops;			/* on average */
	double peak_iops;
	double mean_bytes;

	u64 random;
	bool bursting;
	double state_ends_ns;
	double at_ns;			/* these three are the next request */
	u64 offset_bytes;
	u32 bytes;
};

/* Draw the next request. @iops is not 0. */
void stream_advance(struct stream *stream, const struct locality *locality);

#endif /* SIM_STREAM_H */

// SPDX-License-Identifier: GPL-2.0
#include <sys/param.h>

#include "histogram.h"

void histogram_add(struct histogram *histogram, __u64 value)
{
	unsigned int shift = 63 - HISTOGRAM_BITS - __builtin_clzll(value | 1 << HISTOGRAM_BITS);

	histogram->buckets[(shift << HISTOGRAM_BITS) + (value >> shift)]++;
	histogram->min = histogram->count++ ? MIN(histogram->min, value) : value;
	histogram->max = MAX(histogram->max, value);
	histogram->sum += value;
}

__u64 histogram_mean(const struct histogram *histogram)
{
	return histogram->count ? histogram->sum / histogram->count : 0;
}

static __u64 middle(unsigned int bucket)
{
	unsigned int shift = MAX(bucket >> HISTOGRAM_BITS, 1U) - 1;

	return ((__u64)(bucket - (shift << HISTOGRAM_BITS)) << shift) + (1ULL << shift) / 2;
}

__u64 histogram_percentile(const struct histogram *histogram, double percent)
{
	double rank = histogram->count * percent / 100;
	unsigned int bucket = 0;
	__u64 seen = histogram->buckets[0];

	while (seen < rank)
		seen += histogram->buckets[++bucket];
	return MIN(MAX(middle(bucket), histogram->min), histogram->max);
}

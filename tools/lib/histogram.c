// SPDX-License-Identifier: GPL-2.0
/*
 * A log-linear histogram: small values have a bin each, and the width of the bins then doubles with
 * each power of two, so the relative error stays the same.
 */
#include <math.h>
#include <sys/param.h>

#include "histogram.h"

void histogram_add(struct histogram *histogram, __u64 value)
{
	unsigned int shift = 63 - HISTOGRAM_BITS - __builtin_clzll(value | 1 << HISTOGRAM_BITS);

	histogram->bins[(shift << HISTOGRAM_BITS) + (value >> shift)]++;
	if (!histogram->count++ || value < histogram->min)
		histogram->min = value;
	if (value > histogram->max)
		histogram->max = value;
	histogram->sum += value;
}

__u64 histogram_mean(const struct histogram *histogram)
{
	return histogram->count ? histogram->sum / histogram->count : 0;
}

/* Returns the value in the middle of the range that @bin counts. */
static __u64 middle(unsigned int bin)
{
	unsigned int shift = MAX(bin >> HISTOGRAM_BITS, 1U) - 1;

	return ((__u64)(bin - (shift << HISTOGRAM_BITS)) << shift) + (1ULL << shift) / 2;
}

__u64 histogram_deviation(const struct histogram *histogram)
{
	double mean = histogram_mean(histogram), squares = 0;
	__u64 seen = 0;

	for (unsigned int bin = 0; seen < histogram->count; seen += histogram->bins[bin++])
		squares += histogram->bins[bin] * pow(middle(bin) - mean, 2);
	return sqrt(squares / (histogram->count ?: 1));
}

__u64 histogram_percentile(const struct histogram *histogram, double percent)
{
	double rank = histogram->count * percent / 100;
	unsigned int bin = 0;
	__u64 seen = histogram->bins[0];

	while (seen < rank)
		seen += histogram->bins[++bin];
	return MIN(MAX(middle(bin), histogram->min), histogram->max);
}

/* SPDX-License-Identifier: GPL-2.0 */
/* A histogram of latencies in fixed memory. The mean is exact, and percentiles are within 1%. */
#ifndef LIB_HISTOGRAM_H
#define LIB_HISTOGRAM_H

#include <linux/types.h>

/* The range between two powers of two is divided into 2^HISTOGRAM_BITS bins of equal width. */
#define HISTOGRAM_BITS	6

struct histogram {
	__u64 count;
	__u64 sum;
	__u64 min;
	__u64 max;
	__u64 bins[(65 - HISTOGRAM_BITS) << HISTOGRAM_BITS];
};

void histogram_add(struct histogram *histogram, __u64 value);
__u64 histogram_mean(const struct histogram *histogram);
/* Returns the standard deviation. */
__u64 histogram_deviation(const struct histogram *histogram);
__u64 histogram_percentile(const struct histogram *histogram, double percent);

#endif /* LIB_HISTOGRAM_H */

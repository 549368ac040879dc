/* SPDX-License-Identifier: GPL-2.0 */
#ifndef LOAD_REPORT_H
#define LOAD_REPORT_H

#include "../lib/histogram.h"
#include "options.h"

struct results {
	__u64 elapsed_ns;
	struct histogram latency_ns[2];		/* of reads, then writes */
	__u64 errors;
	__u64 verified;
	__u64 mismatches;
};

void report(const struct options *options, const struct results *results);

#endif /* LOAD_REPORT_H */

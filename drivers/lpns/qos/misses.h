/* SPDX-License-Identifier: GPL-2.0 */
/* The bounded record of the times at which one tenant's commands were too slow. */
#ifndef LPNS_QOS_MISSES_H
#define LPNS_QOS_MISSES_H

#include "diagnosis.h"

/* With this many, the record as a table fits a page, and so one read of a file. */
#define LPNS_MAX_MISSES		12

/**
 * struct lpns_misses - the record; start it zeroed
 * @each: the misses, in the order in which they were first seen
 * @nr: how many there are
 */
struct lpns_misses {
	struct lpns_diagnosis each[LPNS_MAX_MISSES];
	unsigned int nr;
};

void lpns_misses_add(struct lpns_misses *misses, const struct lpns_diagnosis *miss);

#endif /* LPNS_QOS_MISSES_H */

/* SPDX-License-Identifier: GPL-2.0 */
/* Measures how fast a pool's SSD reads, so that lpns knows what it can guarantee. */
#ifndef LPNS_SCHED_PROBE_H
#define LPNS_SCHED_PROBE_H

#include "throttle.h"

/* This sleeps for a third of a second, and longer if the SSD is slow. */
int lpns_probe_ssd(struct lpns_throttle *throttle);

#endif /* LPNS_SCHED_PROBE_H */

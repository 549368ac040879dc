/* SPDX-License-Identifier: GPL-2.0 */
/* The collector moves the valid blocks out of a segment, so that the segment can be reused. */
#ifndef LPNS_UPI_COLLECTOR_H
#define LPNS_UPI_COLLECTOR_H

#include "store.h"

/* These may sleep. */
int lpns_collector_init(struct lpns_store *store);
void lpns_collector_exit(struct lpns_store *store);
void lpns_collector_pause(struct lpns_store *store);
void lpns_collector_resume(struct lpns_store *store);

#endif /* LPNS_UPI_COLLECTOR_H */

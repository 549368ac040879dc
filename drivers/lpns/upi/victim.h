/* SPDX-License-Identifier: GPL-2.0 */
/* Choosing the segment that the collector empties next. The caller serializes the calls. */
#ifndef LPNS_UPI_VICTIM_H
#define LPNS_UPI_VICTIM_H

#include "space.h"

u32 lpns_pick_victim(struct lpns_space *space);
u32 lpns_victim_sample(const struct lpns_space *space);

#endif /* LPNS_UPI_VICTIM_H */

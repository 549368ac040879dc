/* SPDX-License-Identifier: GPL-2.0 */
/* The discarder tells the SSD of empty segments, so that its own collector does not copy them. */
#ifndef LPNS_UPI_DISCARD_H
#define LPNS_UPI_DISCARD_H

#include "store.h"

void lpns_discarder_init(struct lpns_discarder *discarder);
void lpns_discard_and_free(struct lpns_store *store, u32 number);

#endif /* LPNS_UPI_DISCARD_H */

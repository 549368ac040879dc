/* SPDX-License-Identifier: GPL-2.0 */
/* Read-modify-write, for less than a block of a volume. Only the tenant's poller runs it. */
#ifndef LPNS_UPI_RMW_H
#define LPNS_UPI_RMW_H

#include "mapper.h"

bool lpns_cut_rmw(struct lpns_mapper *mapper, struct lpns_io *io);
bool lpns_rmw_holds(struct lpns_mapper *mapper, struct lpns_io *io);
void lpns_rmw_end(struct lpns_mapper *mapper, const struct lpns_io *io);

#endif /* LPNS_UPI_RMW_H */

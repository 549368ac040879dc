/* SPDX-License-Identifier: GPL-2.0 */
/* A migration's I/O on a tenant's namespaces. These implement struct lpns_vfio_ops. */
#ifndef LPNS_COPY_H
#define LPNS_COPY_H

#include "../vfio/device.h"

int lpns_copy(void *owner, u64 generation, const struct lpns_copy *copies, unsigned int nr,
	      const bool *stop);
u32 lpns_known_zeroes(void *owner, u64 generation, const struct lpns_copy *copy);

#endif /* LPNS_COPY_H */

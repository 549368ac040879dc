/* SPDX-License-Identifier: GPL-2.0 */
/* The destination of a migration. The caller holds the migration's lock. */
#ifndef LPNS_VFIO_RECEIVE_H
#define LPNS_VFIO_RECEIVE_H

#include "../vfio/device.h"

struct file *lpns_receive_open(struct lpns_vfio *dev);
int lpns_receive_result(struct file *file);

#endif /* LPNS_VFIO_RECEIVE_H */

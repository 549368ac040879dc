/* SPDX-License-Identifier: GPL-2.0 */
/* The source of a migration. The caller holds the migration's lock. */
#ifndef LPNS_VFIO_SEND_H
#define LPNS_VFIO_SEND_H

#include "../vfio/device.h"

struct file *lpns_send_open(struct lpns_vfio *dev);
void lpns_send_finish(struct file *file);
bool lpns_send_is_finished(struct file *file);
void lpns_send_give_up(struct file *file);
u64 lpns_send_bytes_left(struct lpns_vfio *dev, bool running);

#endif /* LPNS_VFIO_SEND_H */

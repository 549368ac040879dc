/* SPDX-License-Identifier: GPL-2.0 */
/* VFIO's state machine for migration. Call these without the controller's lock. */
#ifndef LPNS_VFIO_MIGRATION_H
#define LPNS_VFIO_MIGRATION_H

#include "../vfio/device.h"

void lpns_migration_init(struct lpns_vfio *dev);
void lpns_migration_reset(struct lpns_vfio *dev);
void lpns_migration_close(struct lpns_vfio *dev);

#endif /* LPNS_VFIO_MIGRATION_H */

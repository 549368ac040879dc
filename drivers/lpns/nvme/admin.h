/* SPDX-License-Identifier: GPL-2.0 */
/* The admin queue. */
#ifndef LPNS_NVME_ADMIN_H
#define LPNS_NVME_ADMIN_H

#include "state.h"

void lpns_admin_service(struct lpns_nvme *ctrl);

#endif /* LPNS_NVME_ADMIN_H */

/* SPDX-License-Identifier: GPL-2.0 */
/* The pause that follows a loss of PCI bus mastering. */
#ifndef LPNS_NVME_PAUSE_H
#define LPNS_NVME_PAUSE_H

#include "state.h"

void lpns_pause_service(struct lpns_nvme *ctrl);

#endif /* LPNS_NVME_PAUSE_H */

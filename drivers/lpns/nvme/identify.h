/* SPDX-License-Identifier: GPL-2.0 */
/* The Identify command. */
#ifndef LPNS_NVME_IDENTIFY_H
#define LPNS_NVME_IDENTIFY_H

#include "state.h"

void lpns_identity_init(struct lpns_nvme *ctrl);
void lpns_labels_init(struct lpns_nvme *ctrl);
u16 lpns_identify(struct lpns_nvme *ctrl);

#endif /* LPNS_NVME_IDENTIFY_H */

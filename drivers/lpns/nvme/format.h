/* SPDX-License-Identifier: GPL-2.0 */
/* The Format NVM command. */
#ifndef LPNS_NVME_FORMAT_H
#define LPNS_NVME_FORMAT_H

#include "state.h"

u16 lpns_format(struct lpns_nvme *ctrl);
void lpns_format_service(struct lpns_nvme *ctrl);

#endif /* LPNS_NVME_FORMAT_H */

/* SPDX-License-Identifier: GPL-2.0 */
/* Tells the bus which of the guest's memory has been written, while a migration needs to know. */
#ifndef LPNS_NVME_WRITTEN_H
#define LPNS_NVME_WRITTEN_H

#include "../nvme/state.h"

void lpns_written_by_read(struct lpns_nvme *ctrl, struct lpns_request *req);
void lpns_written_by_reply(struct lpns_nvme *ctrl, const struct lpns_buffer *buf, u32 bytes);

#endif /* LPNS_NVME_WRITTEN_H */

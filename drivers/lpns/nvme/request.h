/* SPDX-License-Identifier: GPL-2.0 */
/* I/O commands between their fetch and their completion. */
#ifndef LPNS_NVME_REQUEST_H
#define LPNS_NVME_REQUEST_H

#include "state.h"

int lpns_requests_alloc(struct lpns_requests *reqs);
void lpns_requests_free(struct lpns_requests *reqs);
void lpns_wait_for_returns(struct lpns_nvme *ctrl);
void lpns_requests_service(struct lpns_nvme *ctrl);
void lpns_request_recall(struct lpns_nvme *ctrl, struct lpns_request *req);
bool lpns_requests_recall_range(struct lpns_nvme *ctrl, u64 first, u64 last);
bool lpns_requests_recall_all(struct lpns_nvme *ctrl);
void lpns_request_adopt(struct lpns_nvme *ctrl, struct lpns_sq *sq, const struct nvme_command *cmd);
void lpns_requests_cancel(struct lpns_nvme *ctrl, const struct lpns_sq *sq);
struct lpns_request *lpns_request_send_own(struct lpns_nvme *ctrl, const struct lpns_io *io);
void lpns_requests_flush_all(struct lpns_nvme *ctrl);

#endif /* LPNS_NVME_REQUEST_H */

/* SPDX-License-Identifier: GPL-2.0 */
/* Asynchronous Event Requests, which report events to the guest. */
#ifndef LPNS_NVME_AER_H
#define LPNS_NVME_AER_H

#include "state.h"

u16 lpns_event_request(struct lpns_nvme *ctrl);
bool lpns_event_abort(struct lpns_nvme *ctrl, u16 command_id);
void lpns_events_post(struct lpns_nvme *ctrl);
void lpns_events_log_read(struct lpns_nvme *ctrl, u8 log);

#endif /* LPNS_NVME_AER_H */

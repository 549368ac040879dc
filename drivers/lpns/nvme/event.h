/* SPDX-License-Identifier: GPL-2.0 */
/* Raising asynchronous events. */
#ifndef LPNS_NVME_EVENT_H
#define LPNS_NVME_EVENT_H

#include "state.h"

void lpns_event_raise(struct lpns_nvme *ctrl, enum lpns_event event);

#endif /* LPNS_NVME_EVENT_H */

/* SPDX-License-Identifier: GPL-2.0 */
/* Returning the data of an admin command. */
#ifndef LPNS_NVME_REPLY_H
#define LPNS_NVME_REPLY_H

#include "state.h"

u16 lpns_admin_reply(struct lpns_nvme *ctrl, u32 offset, u32 available, u32 bytes);

#endif /* LPNS_NVME_REPLY_H */

/* SPDX-License-Identifier: GPL-2.0 */
/* The Get Log Page command. */
#ifndef LPNS_NVME_LOG_H
#define LPNS_NVME_LOG_H

#include "state.h"

u16 lpns_get_log_page(struct lpns_nvme *ctrl, u32 (*admin_effects)(u8 opcode));

#endif /* LPNS_NVME_LOG_H */

/* SPDX-License-Identifier: GPL-2.0 */
/* Parsing I/O commands, and the status of those that fail. */
#ifndef LPNS_NVME_IO_H
#define LPNS_NVME_IO_H

#include "state.h"

u32 lpns_io_effects(u8 opcode);
u16 lpns_io_parse(struct lpns_nvme *ctrl, struct lpns_request *req, unsigned int may_sleep);
u16 lpns_io_status(const struct lpns_io *io);

#endif /* LPNS_NVME_IO_H */

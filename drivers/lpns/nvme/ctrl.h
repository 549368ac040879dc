/* SPDX-License-Identifier: GPL-2.0 */
/* The changes of the controller's state that a register write starts. */
#ifndef LPNS_NVME_CTRL_H
#define LPNS_NVME_CTRL_H

#include "state.h"

void lpns_begin_reset(struct lpns_nvme *ctrl);
void lpns_begin_shutdown(struct lpns_nvme *ctrl);

#endif /* LPNS_NVME_CTRL_H */

/* SPDX-License-Identifier: GPL-2.0 */
/* When the guest is interrupted. */
#ifndef LPNS_NVME_IRQ_H
#define LPNS_NVME_IRQ_H

#include "state.h"

bool lpns_irq_delayed(const struct lpns_nvme *ctrl);
void lpns_irq_forget(struct lpns_nvme *ctrl);
void lpns_irq_repeat(struct lpns_nvme *ctrl);
void lpns_irq_unmask(struct lpns_nvme *ctrl, u32 vectors);

#endif /* LPNS_NVME_IRQ_H */

/* SPDX-License-Identifier: GPL-2.0 */
/* Reading and arming doorbells, both the registers and their shadows in guest memory. */
#ifndef LPNS_NVME_DOORBELL_H
#define LPNS_NVME_DOORBELL_H

#include "state.h"

enum lpns_arming {
	LPNS_ARM_NONE,	/* disarm all doorbells */
	LPNS_ARM_SQS,	/* arm those of the submission queues, and leave the others as they are */
	LPNS_ARM_ALL,
};

void lpns_doorbell_init(struct lpns_nvme *ctrl, struct lpns_doorbell *db, u16 index, u16 entries);
u32 lpns_doorbell_read(struct lpns_nvme *ctrl, struct lpns_doorbell *db);
void lpns_doorbell_trap(struct lpns_nvme *ctrl, u32 index, u32 value);
int lpns_doorbells_shadow(struct lpns_nvme *ctrl, u64 shadow, u64 event_idx);
void lpns_doorbells_arm_io(struct lpns_nvme *ctrl, enum lpns_arming arming);
void lpns_doorbells_arm_admin(struct lpns_nvme *ctrl);

#endif /* LPNS_NVME_DOORBELL_H */

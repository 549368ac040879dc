/* SPDX-License-Identifier: GPL-2.0 */
/* Commands that have been set aside, so that those of the other direction can pass them. */
#ifndef LPNS_NVME_ASIDE_H
#define LPNS_NVME_ASIDE_H

#include "state.h"

static inline enum lpns_direction lpns_direction_of(const struct nvme_command *cmd)
{
	return cmd->common.opcode == nvme_cmd_read || cmd->common.opcode == nvme_cmd_compare ?
	       LPNS_DIRECTION_READ : LPNS_DIRECTION_WRITE;
}

static inline bool lpns_aside_is_full(const struct lpns_aside *aside)
{
	return aside->all && list_empty(&aside->free);
}

void lpns_aside_free(struct lpns_aside *aside);
int lpns_aside_alloc(struct lpns_nvme *ctrl);
bool lpns_aside_must_take(const struct lpns_aside *aside, const struct nvme_command *cmd);
void lpns_aside_put(struct lpns_aside *aside, struct lpns_sq *sq, const struct nvme_command *cmd);
struct lpns_aside_command *lpns_aside_next(const struct lpns_aside *aside);
void lpns_aside_remove(struct lpns_aside *aside, struct lpns_aside_command *command);
void lpns_aside_count(struct lpns_aside *aside, struct lpns_request *req);
void lpns_aside_uncount(struct lpns_aside *aside, struct lpns_request *req);
void lpns_aside_abort(struct lpns_nvme *ctrl, const struct lpns_sq *sq);

#endif /* LPNS_NVME_ASIDE_H */

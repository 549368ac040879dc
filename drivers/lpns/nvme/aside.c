// SPDX-License-Identifier: GPL-2.0
/*
 * Under a rate limit on one direction, commands of that direction would soon hold every request,
 * and those of the other would wait behind them in the guest's queues. So a limited direction gets
 * only half of the requests and tables. Its further commands are fetched all the same, and are set
 * aside unparsed until there is room for them.
 *
 * They cannot be left in the guest's queue and skipped. Linux does not look at a queue's head, and
 * takes each completion as leave to write another entry.
 */
#include <linux/slab.h>

#include "private.h"

/* Free the commands' memory and leave @aside empty. This also initializes a zeroed @aside. */
void lpns_aside_free(struct lpns_aside *aside)
{
	kvfree(aside->all);
	*aside = (struct lpns_aside){};
	INIT_LIST_HEAD(&aside->free);
	INIT_LIST_HEAD(&aside->waiting[LPNS_DIRECTION_READ]);
	INIT_LIST_HEAD(&aside->waiting[LPNS_DIRECTION_WRITE]);
}

static void lpns_aside_update(struct lpns_aside *aside)
{
	aside->active = aside->nr || (aside->limited && aside->all);
}

/* Few tenants need the memory, so it is allocated only once one does. Returns 0 or -ENOMEM. */
int lpns_aside_alloc(struct lpns_nvme *ctrl)
{
	struct lpns_aside *aside = &ctrl->aside;
	unsigned int nr = lpns_aside_capacity(ctrl->io_queues);

	if (aside->all)
		return 0;
	aside->all = kvcalloc(nr, sizeof(*aside->all), GFP_KERNEL_ACCOUNT);
	if (!aside->all)
		return -ENOMEM;
	while (nr--)
		list_add(&aside->all[nr].node, &aside->free);
	lpns_aside_update(aside);
	return 0;
}

/* Say which directions have a rate limit of their own, as a mask of enum lpns_direction's bits. */
void lpns_nvme_limit_directions(struct lpns_nvme *ctrl, unsigned int limited)
{
	struct lpns_aside *aside = &ctrl->aside;

	if (limited == aside->limited)
		return;
	aside->limited = limited;
	lpns_aside_update(aside);
	if (!aside->all)
		ctrl->bus->ops->wake_service(ctrl->bus);
}

static bool lpns_aside_has_room(const struct lpns_aside *aside, enum lpns_direction direction)
{
	return !(aside->limited & BIT(direction)) ||
	       (aside->requests[direction] < LPNS_MAX_IOS / 2 &&
		aside->tables[direction] < LPNS_TABLES / 2);
}

/* Whether the new @cmd must be set aside. Commands of one direction keep their order. */
bool lpns_aside_must_take(const struct lpns_aside *aside, const struct nvme_command *cmd)
{
	return !list_empty(&aside->waiting[lpns_direction_of(cmd)]) ||
	       !lpns_aside_has_room(aside, lpns_direction_of(cmd));
}

/* Set @cmd aside, and reserve an entry for its completion. @aside must not be full. */
void lpns_aside_put(struct lpns_aside *aside, struct lpns_sq *sq, const struct nvme_command *cmd)
{
	struct lpns_aside_command *command = list_first_entry(&aside->free, typeof(*command), node);

	command->cmd = *cmd;
	command->sq = sq;
	list_move_tail(&command->node, &aside->waiting[lpns_direction_of(cmd)]);
	sq->aside++;
	sq->cq->reserved++;
	aside->nr++;
	lpns_aside_update(aside);
}

/* Returns the oldest command of a direction that has room for one, or NULL. */
struct lpns_aside_command *lpns_aside_next(const struct lpns_aside *aside)
{
	enum lpns_direction direction;

	for (direction = 0; direction < LPNS_NR_DIRECTIONS; direction++)
		if (!list_empty(&aside->waiting[direction]) &&
		    lpns_aside_has_room(aside, direction))
			return list_first_entry(&aside->waiting[direction],
						struct lpns_aside_command, node);
	return NULL;
}

/* Undo lpns_aside_put(). @command keeps its contents until the next one is set aside. */
void lpns_aside_remove(struct lpns_aside *aside, struct lpns_aside_command *command)
{
	list_move_tail(&command->node, &aside->free);
	command->sq->aside--;
	command->sq->cq->reserved--;
	aside->nr--;
	lpns_aside_update(aside);
}

/* Count @req, which goes out to the poller, against the room of its direction. */
void lpns_aside_count(struct lpns_aside *aside, struct lpns_request *req)
{
	req->counted = true;
	aside->counted++;
	aside->requests[lpns_direction_of(&req->cmd)]++;
	aside->tables[lpns_direction_of(&req->cmd)] += !!req->table;
}

/* @req has come back, and still has its table. */
void lpns_aside_uncount(struct lpns_aside *aside, struct lpns_request *req)
{
	if (!req->counted)
		return;
	req->counted = false;
	aside->counted--;
	aside->requests[lpns_direction_of(&req->cmd)]--;
	aside->tables[lpns_direction_of(&req->cmd)] -= !!req->table;
}

/*
 * Abort the commands of @sq, or of every queue if @sq is NULL. Without access to the guest's memory
 * this happens only when the queues are about to go, so the commands then need no completion.
 */
void lpns_aside_abort(struct lpns_nvme *ctrl, const struct lpns_sq *sq)
{
	struct lpns_aside_command *command, *next;
	struct lpns_aside *aside = &ctrl->aside;
	enum lpns_direction direction;

	for (direction = 0; direction < LPNS_NR_DIRECTIONS && aside->nr; direction++) {
		list_for_each_entry_safe(command, next, &aside->waiting[direction], node) {
			if (sq && command->sq != sq)
				continue;
			lpns_aside_remove(aside, command);
			if (!lpns_can_dma(ctrl))
				continue;
			lpns_log_error(ctrl, command->sq, &command->cmd, NVME_SC_ABORT_QUEUE);
			lpns_post(ctrl, command->sq, command->cmd.common.command_id,
				  NVME_SC_ABORT_QUEUE, 0);
		}
		ctrl->bus->ops->wake_poller(ctrl->bus);
	}
}

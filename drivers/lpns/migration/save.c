// SPDX-License-Identifier: GPL-2.0
/* Writes down a frozen controller for a migration. load.c reads it back. */
#include <linux/timekeeping.h>

#include "../nvme/private.h"
#include "../nvme/state.h"
#include "snapshot.h"

static_assert(offsetof(struct lpns_snapshot, commands) == 6080);
static_assert(sizeof(struct lpns_saved_command) == 72);
static_assert(sizeof(((struct lpns_saved_health *)0)->error_log) ==
	      sizeof(((struct lpns_health *)0)->error_log));

static void save_identity(const struct lpns_identity *identity, struct lpns_saved_identity *saved)
{
	export_guid(saved->uuid, &identity->uuid);
	memcpy(saved->serial, identity->serial, strlen(identity->serial));
	memcpy(saved->model, identity->model, strlen(identity->model));
}

static void save_regs(const struct lpns_nvme *ctrl, struct lpns_saved_regs *saved)
{
	*saved = (struct lpns_saved_regs){
		.asq = cpu_to_le64(ctrl->regs.asq),
		.acq = cpu_to_le64(ctrl->regs.acq),
		.cc = cpu_to_le32(ctrl->regs.cc),
		.aqa = cpu_to_le32(ctrl->regs.aqa),
		.masked = cpu_to_le32(ctrl->irqs.masked),
		.io_entries = cpu_to_le32(ctrl->io_entries),
		.xfer_bytes = cpu_to_le32(ctrl->xfer_bytes),
		.state = ctrl->state,
		.shutdown = ctrl->shutdown,
		.ready = ctrl->regs.ready,
		.bus_master = ctrl->bus_master,
		.paused = ctrl->pause.active,
		.rung = READ_ONCE(ctrl->pause.rung),
	};
}

static void save_namespaces(const struct lpns_nvme *ctrl, struct lpns_saved_namespaces *saved)
{
	const struct lpns_namespaces *ns = &ctrl->ns;
	unsigned int slot;

	for (slot = 0; slot < LPNS_MAX_NAMESPACES; slot++) {
		saved->identity[slot] = cpu_to_le64(lpns_ns_identity(ctrl, slot));
		saved->first_identity[slot] = cpu_to_le64(ns->first_identity[slot]);
	}
	saved->changed = cpu_to_le16(ns->changed);
	saved->unseen_removal = cpu_to_le16(ns->unseen_removal);
	saved->unidentified = cpu_to_le16(ns->unidentified);
	saved->removed_before_boot = cpu_to_le16(ns->removed_before_boot);
	saved->known = ns->known;
	saved->booting = ns->booting;
}

static void save_features(const struct lpns_features *features, struct lpns_saved_features *saved)
{
	unsigned int i;

	*saved = (struct lpns_saved_features){
		.arbitration = cpu_to_le32(features->arbitration),
		.power = cpu_to_le32(features->power),
		.over_kelvin = cpu_to_le32(features->over_kelvin),
		.under_kelvin = cpu_to_le32(features->under_kelvin),
		.write_cache = cpu_to_le32(features->write_cache),
		.coalescing = cpu_to_le32(features->coalescing),
		.atomicity = cpu_to_le32(features->atomicity),
		.events = cpu_to_le32(features->events),
		.never_flushes = features->never_flushes,
	};
	for (i = 0; i < LPNS_MAX_NAMESPACES; i++)
		saved->error_recovery[i] = cpu_to_le32(features->error_recovery[i]);
	for_each_set_bit(i, features->uncoalesced, LPNS_MAX_VECTORS)
		saved->uncoalesced[i] = 1;
}

static void save_health(const struct lpns_health *health, struct lpns_saved_health *saved)
{
	*saved = (struct lpns_saved_health){
		.read_sectors = cpu_to_le64(health->read_sectors),
		.written_sectors = cpu_to_le64(health->written_sectors),
		.reads = cpu_to_le64(health->reads),
		.writes = cpu_to_le64(health->writes),
		.media_errors = cpu_to_le64(health->media_errors),
		.errors = cpu_to_le64(health->errors),
		.power_cycles = cpu_to_le64(health->power_cycles),
		.unsafe_shutdowns = cpu_to_le64(health->unsafe_shutdowns),
		.busy_ns = cpu_to_le64(health->busy_ns),
		.on_seconds = cpu_to_le64(health->on_seconds + ktime_get_seconds() -
					  health->on_since_seconds),
		.dirty = health->dirty,
	};
	memcpy(saved->error_log, health->error_log, sizeof(saved->error_log));
}

/* A step of the format that has ended, but has not been taken back yet, will be done again. */
static void save_format(const struct lpns_format *format, struct lpns_saved_admin *saved)
{
	if (!format->active)
		return;
	saved->format_active = 1;
	saved->format_cmd = format->cmd;
	saved->format_done_bytes = cpu_to_le64(format->done_bytes -
					       (format->req ? format->req->io.bytes : 0));
	saved->format_slots = cpu_to_le16(format->slots);
	saved->format_status = cpu_to_le16(format->status);
}

static void save_admin(const struct lpns_nvme *ctrl, struct lpns_saved_admin *saved)
{
	const struct lpns_events *events = &ctrl->events;
	unsigned int i;

	saved->cmd = ctrl->admin.cmd;
	saved->deleting = cpu_to_le16(ctrl->admin.deleting ? ctrl->admin.deleting->id : 0);
	saved->postponed = ctrl->admin.postponed;
	save_format(&ctrl->format, saved);
	for (i = 0; i < events->nr_requests; i++)
		saved->event_requests[i] = (__force __le16)events->requests[i];
	saved->nr_event_requests = events->nr_requests;
	saved->events_pending = READ_ONCE(events->pending);
	saved->events_masked = events->masked;
}

static void save_queue(const struct lpns_nvme *ctrl, const struct lpns_ring *ring,
		       const struct lpns_doorbell *db, struct lpns_saved_queue *saved)
{
	*saved = (struct lpns_saved_queue){
		.addr = cpu_to_le64(ring->addr),
		.trapped = cpu_to_le32(READ_ONCE(ctrl->doorbells[db->index])),
		.shadow_seen = cpu_to_le32(db->shadow_seen),
		.entries = cpu_to_le16(db->entries),
		.doorbell = cpu_to_le16(db->value),
		.shadowed = db->shadowed,
	};
}

static void save_queues(const struct lpns_nvme *ctrl, struct lpns_snapshot *snapshot)
{
	const struct lpns_queues *queues = &ctrl->queues;
	unsigned int id;

	snapshot->shadow.addr = cpu_to_le64(queues->shadow.addr);
	snapshot->shadow.entries = cpu_to_le16(queues->shadow.nr_pages);
	snapshot->event_idx.addr = cpu_to_le64(queues->event_idx.addr);
	snapshot->event_idx.entries = cpu_to_le16(queues->event_idx.nr_pages);
	for_each_set_bit(id, queues->live_sqs, LPNS_MAX_QUEUES) {
		const struct lpns_sq *sq = &queues->sqs[id];

		save_queue(ctrl, &sq->ring, &sq->tail, &snapshot->sqs[id]);
		snapshot->sqs[id].position = cpu_to_le16(sq->head);
		snapshot->sqs[id].target = cpu_to_le16(sq->cq - queues->cqs);
	}
	for_each_set_bit(id, queues->live_cqs, LPNS_MAX_QUEUES) {
		const struct lpns_cq *cq = &queues->cqs[id];

		save_queue(ctrl, &cq->ring, &cq->head, &snapshot->cqs[id]);
		snapshot->cqs[id].position = cpu_to_le16(cq->tail);
		snapshot->cqs[id].target = cpu_to_le16(cq->vector);
		snapshot->cqs[id].phase = cq->phase;
		snapshot->cqs[id].irq_enabled = cq->irq_enabled;
	}
}

static u32 save_commands(struct list_head *reqs, struct lpns_snapshot *snapshot, u32 nr)
{
	const struct lpns_request *req;

	list_for_each_entry(req, reqs, io.node) {
		if (!req->sq)
			continue;
		snapshot->commands[nr].cmd = req->cmd;
		snapshot->commands[nr++].queue = cpu_to_le16(req->sq->id);
	}
	return nr;
}

static u32 save_aside(const struct lpns_aside *aside, struct lpns_saved_command *saved)
{
	const struct lpns_aside_command *command;
	enum lpns_direction direction;
	u32 nr = 0;

	for (direction = 0; direction < LPNS_NR_DIRECTIONS; direction++)
		list_for_each_entry(command, &aside->waiting[direction], node)
			saved[nr++] = (struct lpns_saved_command){
				command->cmd, cpu_to_le16(command->sq->id) };
	return nr;
}

/*
 * A command that has ended without its completion being posted is saved like one that has not
 * begun. The guest cannot tell that it runs twice.
 */
u32 lpns_nvme_save(struct lpns_nvme *ctrl, struct lpns_snapshot *snapshot,
		   struct lpns_saved_command *aside)
{
	u32 nr;

	lockdep_assert_held(&ctrl->lock);

	lpns_doorbells_notice_all(ctrl);
	memset(snapshot, 0, sizeof(*snapshot));
	save_identity(&ctrl->identity, &snapshot->identity);
	save_regs(ctrl, &snapshot->regs);
	save_namespaces(ctrl, &snapshot->ns);
	save_features(&ctrl->features, &snapshot->features);
	save_health(&ctrl->health, &snapshot->health);
	save_admin(ctrl, &snapshot->admin);
	save_queues(ctrl, snapshot);
	if (ctrl->state != LPNS_READY || ctrl->shutdown)
		return 0;
	nr = save_commands(&ctrl->reqs.finished, snapshot, 0);
	snapshot->nr_commands = cpu_to_le32(save_commands(&ctrl->reqs.stalled, snapshot, nr));
	return save_aside(&ctrl->aside, aside);
}

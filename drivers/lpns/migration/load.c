// SPDX-License-Identifier: GPL-2.0
/*
 * Gives a frozen controller the state that save.c wrote down. The snapshot is untrusted, so all
 * that the rest of nvme/ takes for granted is checked here, before anything is changed.
 *
 * The guest's memory may not have arrived yet, so nothing here touches it. The rings start out as
 * lost, and the service worker finds them after the thaw.
 */
#include <linux/timekeeping.h>

#include "../nvme/private.h"
#include "snapshot.h"

#define MAX_ADMIN_ENTRIES	4096

static bool is_label(const char *field, size_t most)
{
	return !field[most] && lpns_label_is_valid(field, most);
}

static bool regs_are_sound(const struct lpns_saved_regs *regs)
{
	u32 entries = le32_to_cpu(regs->io_entries), bytes = le32_to_cpu(regs->xfer_bytes);

	return regs->state <= LPNS_RESETTING && regs->shutdown <= LPNS_SHUTDOWN_DONE &&
	       entries >= 2 && entries <= LPNS_MAX_IO_ENTRIES &&
	       bytes >= LPNS_PAGE_BYTES && bytes <= LPNS_MAX_XFER_BYTES &&
	       (regs->state != LPNS_READY || regs->bus_master || regs->paused);
}

static bool queue_is_sound(const struct lpns_nvme *ctrl, const struct lpns_saved_queue *queue,
			   unsigned int id)
{
	u16 entries = le16_to_cpu(queue->entries);

	return !entries ||
	       (id <= ctrl->io_queues && le16_to_cpu(queue->target) <= ctrl->io_queues &&
		entries >= 2 && entries <= (id ? LPNS_MAX_IO_ENTRIES : MAX_ADMIN_ENTRIES) &&
		le16_to_cpu(queue->doorbell) < entries && le16_to_cpu(queue->position) < entries);
}

static bool queues_are_sound(const struct lpns_nvme *ctrl, const struct lpns_snapshot *snapshot)
{
	bool any = snapshot->shadow.entries;
	unsigned int id;

	for (id = 0; id < LPNS_MAX_QUEUES; id++) {
		const struct lpns_saved_queue *sq = &snapshot->sqs[id], *cq = &snapshot->cqs[id];

		if (!queue_is_sound(ctrl, sq, id) || !queue_is_sound(ctrl, cq, id) ||
		    (sq->entries &&
		     (!snapshot->cqs[le16_to_cpu(sq->target)].entries || !id != !sq->target)))
			return false;
		any |= sq->entries || cq->entries;
	}
	return !snapshot->shadow.entries == !snapshot->event_idx.entries &&
	       (snapshot->regs.state != LPNS_READY || snapshot->sqs[0].entries) &&
	       (snapshot->regs.state != LPNS_DISABLED || !any);
}

static bool is_io_sq(const struct lpns_snapshot *snapshot, __le16 id)
{
	return id && le16_to_cpu(id) < LPNS_MAX_QUEUES && snapshot->sqs[le16_to_cpu(id)].entries;
}

/* A format that has failed zeroes nothing more, and its namespaces may have been replaced since. */
static bool format_is_sound(const struct lpns_nvme *ctrl, const struct lpns_saved_admin *admin)
{
	unsigned long slots = le16_to_cpu(admin->format_slots);
	u64 done_bytes = le64_to_cpu(admin->format_done_bytes);
	unsigned int slot;

	if (!admin->format_active || admin->format_status)
		return true;
	for_each_set_bit(slot, &slots, LPNS_MAX_NAMESPACES) {
		const struct lpns_ns_info *ns = &ctrl->ns.slots[slot];

		if (!ns->backing || ns->read_only || done_bytes & (BIT(ns->block_shift) - 1))
			return false;
		done_bytes = 0;
	}
	return true;
}

static bool admin_is_sound(const struct lpns_nvme *ctrl, const struct lpns_snapshot *snapshot)
{
	const struct lpns_saved_admin *admin = &snapshot->admin;

	if (admin->nr_event_requests > LPNS_MAX_EVENT_REQUESTS || !format_is_sound(ctrl, admin) ||
	    ((admin->postponed || admin->deleting) && !snapshot->sqs[0].entries))
		return false;
	return !admin->deleting || (!admin->postponed && is_io_sq(snapshot, admin->deleting));
}

/*
 * Each command that is still to complete must find room in its completion queue. Those that were
 * set aside are aborted as soon as the deletion of their queue begins.
 */
static bool commands_are_sound(const struct lpns_snapshot *snapshot,
			       const struct lpns_saved_command *aside, u32 nr_aside)
{
	u32 nr = le32_to_cpu(snapshot->nr_commands), i;
	u16 promised[LPNS_MAX_QUEUES] = {};

	if (nr > LPNS_MAX_IOS ||
	    (nr + nr_aside && (snapshot->regs.state != LPNS_READY || snapshot->regs.shutdown)))
		return false;
	promised[0] = snapshot->admin.postponed || snapshot->admin.deleting;
	for (i = 0; i < nr + nr_aside; i++) {
		__le16 id = i < nr ? snapshot->commands[i].queue : aside[i - nr].queue;

		if (!is_io_sq(snapshot, id) || (i >= nr && id == snapshot->admin.deleting))
			return false;
		promised[le16_to_cpu(snapshot->sqs[le16_to_cpu(id)].target)]++;
	}
	for (i = 0; i < LPNS_MAX_QUEUES; i++) {
		const struct lpns_saved_queue *cq = &snapshot->cqs[i];
		u32 entries = le16_to_cpu(cq->entries);
		u32 ahead = entries + le16_to_cpu(cq->position) - le16_to_cpu(cq->doorbell);

		if (entries && ahead % entries + promised[i] >= entries)
			return false;
	}
	return true;
}

/* Returns the part of @snapshot that no controller could have had, or NULL. */
static const char *find_flaw(const struct lpns_nvme *ctrl, const struct lpns_snapshot *snapshot,
			     const struct lpns_saved_command *aside, u32 nr_aside)
{
	if (!is_label(snapshot->identity.serial, LPNS_SERIAL_MAX) ||
	    !is_label(snapshot->identity.model, LPNS_MODEL_MAX))
		return "serial or model";
	if (!regs_are_sound(&snapshot->regs))
		return "registers";
	if (!queues_are_sound(ctrl, snapshot))
		return "queues";
	if (!admin_is_sound(ctrl, snapshot))
		return "admin commands";
	if (nr_aside > lpns_aside_capacity(ctrl->io_queues) ||
	    !commands_are_sound(snapshot, aside, nr_aside))
		return "I/O commands";
	return NULL;
}

static void load_doorbell(struct lpns_nvme *ctrl, struct lpns_doorbell *db, u16 index,
			  const struct lpns_saved_queue *saved)
{
	*db = (struct lpns_doorbell){
		.index = index,
		.entries = le16_to_cpu(saved->entries),
		.value = le16_to_cpu(saved->doorbell),
		.shadowed = saved->shadowed,
		.shadow_seen = le32_to_cpu(saved->shadow_seen),
		.register_seen = le32_to_cpu(saved->trapped),
	};
	WRITE_ONCE(ctrl->doorbells[index], db->register_seen);
}

static int load_cq(struct lpns_nvme *ctrl, u16 id, const struct lpns_saved_queue *saved)
{
	struct lpns_queues *queues = &ctrl->queues;
	struct lpns_cq *cq = &queues->cqs[id];

	if (!saved->entries)
		return 0;
	cq->tail = le16_to_cpu(saved->position);
	cq->vector = le16_to_cpu(saved->target);
	cq->phase = saved->phase;
	cq->irq_enabled = saved->irq_enabled;
	load_doorbell(ctrl, &cq->head, 2 * id + 1, saved);
	set_bit(id, queues->live_cqs);
	return lpns_ring_place(&cq->ring, le64_to_cpu(saved->addr),
			       cq->head.entries * sizeof(struct nvme_completion), LPNS_DMA_WRITE);
}

static int load_sq(struct lpns_nvme *ctrl, u16 id, const struct lpns_saved_queue *saved)
{
	struct lpns_queues *queues = &ctrl->queues;
	struct lpns_sq *sq = &queues->sqs[id];

	if (!saved->entries)
		return 0;
	sq->id = id;
	sq->head = le16_to_cpu(saved->position);
	sq->cq = &queues->cqs[le16_to_cpu(saved->target)];
	sq->cq->nr_sqs++;
	load_doorbell(ctrl, &sq->tail, 2 * id, saved);
	set_bit(id, queues->live_sqs);
	if (id)
		queues->io_sqs |= BIT_ULL(id - 1);
	return lpns_ring_place(&sq->ring, le64_to_cpu(saved->addr),
			       sq->tail.entries * sizeof(struct nvme_command), LPNS_DMA_READ);
}

static int load_queues(struct lpns_nvme *ctrl, const struct lpns_snapshot *snapshot)
{
	struct lpns_queues *queues = &ctrl->queues;
	unsigned int id;
	int err = 0;

	queues->lost = snapshot->regs.state != LPNS_DISABLED;
	queues->armed = true;
	ctrl->remap_tries = 0;
	if (snapshot->shadow.entries)
		err = lpns_ring_place(&queues->shadow, le64_to_cpu(snapshot->shadow.addr),
				      LPNS_PAGE_BYTES, LPNS_DMA_READ | LPNS_DMA_WRITE) ?:
		      lpns_ring_place(&queues->event_idx, le64_to_cpu(snapshot->event_idx.addr),
				      LPNS_PAGE_BYTES, LPNS_DMA_WRITE);
	for (id = 0; id < LPNS_MAX_QUEUES && !err; id++)
		err = load_cq(ctrl, id, &snapshot->cqs[id]) ?:
		      load_sq(ctrl, id, &snapshot->sqs[id]);
	return err;
}

static void load_identity(struct lpns_identity *identity, const struct lpns_saved_identity *saved)
{
	import_guid(&identity->uuid, saved->uuid);
	memcpy(identity->serial, saved->serial, sizeof(identity->serial));
	memcpy(identity->model, saved->model, sizeof(identity->model));
}

static void load_regs(struct lpns_nvme *ctrl, const struct lpns_saved_regs *saved)
{
	ctrl->regs = (struct lpns_regs){
		.cc = le32_to_cpu(saved->cc),
		.aqa = le32_to_cpu(saved->aqa),
		.asq = le64_to_cpu(saved->asq),
		.acq = le64_to_cpu(saved->acq),
		.ready = saved->ready,
	};
	ctrl->irqs.masked = le32_to_cpu(saved->masked);
	lpns_nvme_advertise(ctrl, le32_to_cpu(saved->io_entries), le32_to_cpu(saved->xfer_bytes));
	ctrl->state = saved->state;
	ctrl->shutdown = saved->shutdown;
	WRITE_ONCE(ctrl->bus_master, saved->bus_master);
	WRITE_ONCE(ctrl->pause.active, saved->paused);
	WRITE_ONCE(ctrl->pause.rung, saved->rung);
}

static void load_namespaces(struct lpns_namespaces *ns, const struct lpns_saved_namespaces *saved)
{
	unsigned int slot;

	for (slot = 0; slot < LPNS_MAX_NAMESPACES; slot++) {
		ns->carried_identity[slot] = ns->slots[slot].backing ?
					     le64_to_cpu(saved->identity[slot]) : 0;
		ns->first_identity[slot] = le64_to_cpu(saved->first_identity[slot]);
	}
	ns->changed = le16_to_cpu(saved->changed);
	ns->unseen_removal = le16_to_cpu(saved->unseen_removal);
	ns->unidentified = le16_to_cpu(saved->unidentified);
	ns->removed_before_boot = le16_to_cpu(saved->removed_before_boot);
	ns->known = saved->known;
	ns->booting = saved->booting;
}

static void load_features(struct lpns_features *features, const struct lpns_saved_features *saved)
{
	unsigned int i;

	*features = (struct lpns_features){
		.arbitration = le32_to_cpu(saved->arbitration),
		.power = le32_to_cpu(saved->power),
		.over_kelvin = le32_to_cpu(saved->over_kelvin),
		.under_kelvin = le32_to_cpu(saved->under_kelvin),
		.write_cache = le32_to_cpu(saved->write_cache),
		.coalescing = le32_to_cpu(saved->coalescing),
		.atomicity = le32_to_cpu(saved->atomicity),
		.events = le32_to_cpu(saved->events),
		.never_flushes = saved->never_flushes,
	};
	for (i = 0; i < LPNS_MAX_NAMESPACES; i++)
		features->error_recovery[i] = le32_to_cpu(saved->error_recovery[i]);
	for (i = 0; i < LPNS_MAX_VECTORS; i++)
		__assign_bit(i, features->uncoalesced, saved->uncoalesced[i]);
}

static void load_health(struct lpns_health *health, const struct lpns_saved_health *saved)
{
	health->read_sectors = le64_to_cpu(saved->read_sectors);
	health->written_sectors = le64_to_cpu(saved->written_sectors);
	health->reads = le64_to_cpu(saved->reads);
	health->writes = le64_to_cpu(saved->writes);
	health->media_errors = le64_to_cpu(saved->media_errors);
	health->errors = le64_to_cpu(saved->errors);
	health->power_cycles = le64_to_cpu(saved->power_cycles);
	health->unsafe_shutdowns = le64_to_cpu(saved->unsafe_shutdowns);
	health->busy_ns = le64_to_cpu(saved->busy_ns);
	health->on_seconds = le64_to_cpu(saved->on_seconds);
	health->on_since_seconds = ktime_get_seconds();
	health->dirty = saved->dirty;
	memcpy(health->error_log, saved->error_log, sizeof(health->error_log));
}

static void load_admin(struct lpns_nvme *ctrl, const struct lpns_saved_admin *saved)
{
	struct lpns_events *events = &ctrl->events;
	unsigned int i;

	ctrl->admin.cmd = saved->cmd;
	ctrl->admin.result = 0;
	ctrl->admin.postponed = saved->postponed;
	if (saved->deleting)
		ctrl->admin.deleting = &ctrl->queues.sqs[le16_to_cpu(saved->deleting)];
	ctrl->queues.cqs[0].reserved = saved->postponed || saved->deleting;
	ctrl->format = (struct lpns_format){
		.active = saved->format_active,
		.cmd = saved->format_cmd,
		.slots = le16_to_cpu(saved->format_slots),
		.done_bytes = le64_to_cpu(saved->format_done_bytes),
		.status = le16_to_cpu(saved->format_status),
	};
	events->nr_requests = saved->nr_event_requests;
	for (i = 0; i < events->nr_requests; i++)
		events->requests[i] = (__force u16)saved->event_requests[i];
	WRITE_ONCE(events->pending, saved->events_pending);
	events->masked = saved->events_masked;
}

/*
 * Returns 0, -ENOMEM, or -EINVAL with the impossible part of @snapshot named in @why. After an
 * error the controller is in its state after a reset.
 */
int lpns_nvme_load(struct lpns_nvme *ctrl, const struct lpns_snapshot *snapshot,
		   const struct lpns_saved_command *aside, u32 nr_aside, const char **why)
{
	u32 i;
	int err;

	lockdep_assert_held(&ctrl->lock);

	lpns_nvme_reset(ctrl);
	*why = find_flaw(ctrl, snapshot, aside, nr_aside);
	if (*why)
		return -EINVAL;
	err = (nr_aside ? lpns_aside_alloc(ctrl) : 0) ?: load_queues(ctrl, snapshot);
	if (err) {
		*why = "queues";
		lpns_nvme_reset(ctrl);
		return err;
	}

	load_identity(&ctrl->identity, &snapshot->identity);
	load_regs(ctrl, &snapshot->regs);
	load_namespaces(&ctrl->ns, &snapshot->ns);
	load_features(&ctrl->features, &snapshot->features);
	load_health(&ctrl->health, &snapshot->health);
	load_admin(ctrl, &snapshot->admin);
	for (i = 0; i < le32_to_cpu(snapshot->nr_commands); i++) {
		const struct lpns_saved_command *saved = &snapshot->commands[i];

		lpns_request_adopt(ctrl, &ctrl->queues.sqs[le16_to_cpu(saved->queue)], &saved->cmd);
	}
	for (i = 0; i < nr_aside; i++)
		lpns_aside_put(&ctrl->aside, &ctrl->queues.sqs[le16_to_cpu(aside[i].queue)],
			       &aside[i].cmd);
	if (ctrl->admin.deleting)
		lpns_requests_cancel(ctrl, ctrl->admin.deleting);
	return 0;
}

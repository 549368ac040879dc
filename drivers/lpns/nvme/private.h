/* SPDX-License-Identifier: GPL-2.0 */
/*
 * What the files of nvme/ call in one another. The files of migration/ that save and load a
 * controller use this too.
 */
#ifndef LPNS_NVME_PRIVATE_H
#define LPNS_NVME_PRIVATE_H

#include "state.h"

/* ring.c: Guest memory that stays mapped: a queue, or a shadow doorbell page. */
int lpns_ring_resolve(struct lpns_nvme *ctrl, struct lpns_ring *ring);
int lpns_ring_place(struct lpns_ring *ring, u64 addr, u32 bytes, unsigned int access);
int lpns_ring_map(struct lpns_nvme *ctrl, struct lpns_ring *ring, u64 addr, u32 bytes,
		  unsigned int access);
void lpns_ring_free(struct lpns_ring *ring);

/* The kernel address of the byte at @offset. It is valid up to the end of its page. */
static inline void *lpns_ring_at(const struct lpns_ring *ring, u32 offset)
{
	return ring->pages[offset / LPNS_PAGE_BYTES] + offset % LPNS_PAGE_BYTES;
}

/*
 * doorbell.c: Reading and arming doorbells, both the registers and their shadows in guest memory.
 */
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
void lpns_doorbells_notice_all(struct lpns_nvme *ctrl);
void lpns_doorbells_watch(struct lpns_nvme *ctrl);

/* queue.c: Submission and completion queues. */
int lpns_cq_create(struct lpns_nvme *ctrl, u16 id, u64 addr, u16 entries, u16 vector, bool irq);
int lpns_sq_create(struct lpns_nvme *ctrl, u16 id, u64 addr, u16 entries, u16 cq_id);
void lpns_cq_delete(struct lpns_nvme *ctrl, u16 id);
void lpns_sq_delete(struct lpns_nvme *ctrl, u16 id);
void lpns_queues_forget(struct lpns_nvme *ctrl);
bool lpns_queues_overlap(struct lpns_nvme *ctrl, u64 first, u64 last);
int lpns_queues_remap(struct lpns_nvme *ctrl);
unsigned int lpns_sq_backlog(struct lpns_nvme *ctrl, struct lpns_sq *sq);
unsigned int lpns_cq_unread(struct lpns_nvme *ctrl, struct lpns_cq *cq);
unsigned int lpns_cq_room(struct lpns_nvme *ctrl, struct lpns_cq *cq);

/* Copy the next command out of @sq, which must have a backlog. */
static inline void lpns_sq_pop(struct lpns_sq *sq, struct nvme_command *cmd)
{
	/*
	 * Read the entry after the tail that announced it, and only once: the guest can change it.
	 */
	virt_rmb();
	memcpy(cmd, lpns_ring_at(&sq->ring, sq->head * sizeof(*cmd)), sizeof(*cmd));
	barrier();
	if (++sq->head == sq->tail.entries)
		sq->head = 0;
}

/*
 * Post the completion of a command from @sq. The caller has made sure that there is room. The
 * interrupt is only recorded here, and lpns_nvme_signal() raises it.
 */
static __always_inline void lpns_post(struct lpns_nvme *ctrl, struct lpns_sq *sq, u16 command_id,
				      u16 status, u32 result)
{
	struct lpns_cq *cq = sq->cq;
	struct nvme_completion *cqe = lpns_ring_at(&cq->ring, cq->tail * sizeof(*cqe));

	cqe->result.u64 = cpu_to_le64(result);
	cqe->sq_head = cpu_to_le16(sq->head);
	cqe->sq_id = cpu_to_le16(sq->id);
	cqe->command_id = command_id;
	/* The phase bit hands the entry, and the command's data, to the guest. */
	virt_wmb();
	WRITE_ONCE(cqe->status, cpu_to_le16(status << 1 | cq->phase));

	cq->posted = true;
	if (++cq->tail == cq->head.entries) {
		cq->tail = 0;
		cq->phase = !cq->phase;
	}
	if (cq->irq_enabled)
		lpns_irq_count(ctrl, cq, !sq->id);
}

/* irq.c: When the guest is interrupted. */
bool lpns_irq_delayed(const struct lpns_nvme *ctrl);
void lpns_irq_forget(struct lpns_nvme *ctrl);
void lpns_irq_repeat(struct lpns_nvme *ctrl);
void lpns_irq_unmask(struct lpns_nvme *ctrl, u32 vectors);

/* health.c: The records behind the SMART and error log pages. */
void lpns_health_power_on(struct lpns_health *health);
void lpns_health_power_off(struct lpns_health *health);
void lpns_log_error(struct lpns_nvme *ctrl, const struct lpns_sq *sq,
		    const struct nvme_command *cmd, u16 status);

/* Count an I/O that has succeeded. */
static inline void lpns_health_count(struct lpns_health *health, const struct lpns_io *io)
{
	if (io->op == LPNS_IO_WRITE) {
		health->writes++;
		health->written_sectors += io->bytes >> LPNS_SECTOR_SHIFT;
	} else if (io->op == LPNS_IO_READ || io->op == LPNS_IO_COMPARE) {
		health->reads++;
		health->read_sectors += io->bytes >> LPNS_SECTOR_SHIFT;
	}
}

/* Bring the busy time up to @now_ns. @busy says whether I/O is outstanding from now on. */
static inline void lpns_health_tick(struct lpns_health *health, bool busy, u64 now_ns)
{
	if (health->busy_since_ns && now_ns > health->busy_since_ns)
		health->busy_ns += now_ns - health->busy_since_ns;
	health->busy_since_ns = busy ? now_ns : 0;
}

/*
 * Lending tables to requests. A request has room for the pages of a common transfer. For a larger
 * or more scattered one, or for a discard's ranges, it borrows one of the controller's few tables,
 * so that parsing a command never allocates memory.
 */

/* Returned in place of an NVMe status: parse the command again when a table has come back. */
#define LPNS_SC_NO_TABLE	0xfffe

/* Give @req a table, unless it has one already. Returns false if all are lent. */
static inline bool lpns_request_borrow_table(struct lpns_requests *reqs, struct lpns_request *req)
{
	if (!req->table && reqs->free_table) {
		req->table = reqs->free_table;
		reqs->free_table = req->table->next_free;
	}
	return req->table;
}

static inline void lpns_request_return_table(struct lpns_requests *reqs, struct lpns_request *req)
{
	if (!req->table)
		return;
	req->table->next_free = reqs->free_table;
	reqs->free_table = req->table;
	req->table = NULL;
}

/*
 * aside.c: Commands that have been set aside, so that those of the other direction can pass them.
 */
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

/* io.c: Parsing I/O commands, and the status of those that fail. */
u32 lpns_io_effects(u8 opcode);
u16 lpns_io_parse(struct lpns_nvme *ctrl, struct lpns_request *req, unsigned int may_sleep);
u16 lpns_io_status(const struct lpns_io *io);

/* request.c: I/O commands between their fetch and their completion. */
int lpns_requests_alloc(struct lpns_requests *reqs);
void lpns_requests_free(struct lpns_requests *reqs);
void lpns_wait_for_returns(struct lpns_nvme *ctrl);
void lpns_requests_service(struct lpns_nvme *ctrl);
void lpns_request_recall(struct lpns_nvme *ctrl, struct lpns_request *req);
bool lpns_requests_recall_range(struct lpns_nvme *ctrl, u64 first, u64 last);
bool lpns_requests_recall_all(struct lpns_nvme *ctrl);
void lpns_request_adopt(struct lpns_nvme *ctrl, struct lpns_sq *sq, const struct nvme_command *cmd);
void lpns_requests_cancel(struct lpns_nvme *ctrl, const struct lpns_sq *sq);
struct lpns_request *lpns_request_send_own(struct lpns_nvme *ctrl, const struct lpns_io *io);
void lpns_requests_flush_all(struct lpns_nvme *ctrl);

/* ns.c: What the guest knows of namespaces that were removed. */
void lpns_ns_forget_guest(struct lpns_nvme *ctrl);
u64 lpns_ns_salt(const struct lpns_nvme *ctrl, u32 nsid);
void lpns_ns_before_identify(struct lpns_nvme *ctrl);
void lpns_ns_listed(struct lpns_nvme *ctrl, unsigned long slots);
void lpns_ns_identified(struct lpns_nvme *ctrl, u32 nsid);

/* The identity of the storage in @slot, as far as the guest is concerned. */
static inline u64 lpns_ns_identity(const struct lpns_nvme *ctrl, unsigned int slot)
{
	return ctrl->ns.carried_identity[slot] ?: ctrl->ns.slots[slot].identity;
}

/* admin.c: The admin queue. */
void lpns_admin_service(struct lpns_nvme *ctrl);

/* reply.c: Returning the data of an admin command. */
u16 lpns_admin_reply(struct lpns_nvme *ctrl, u32 offset, u32 available, u32 bytes);

/* identify.c: The Identify command. */
void lpns_identity_init(struct lpns_nvme *ctrl);
void lpns_labels_init(struct lpns_nvme *ctrl);
u16 lpns_identify(struct lpns_nvme *ctrl);

/* features.c: The Get Features and Set Features commands. */
void lpns_features_reset(struct lpns_nvme *ctrl);
bool lpns_temperature_alarm(const struct lpns_nvme *ctrl);
u16 lpns_get_features(struct lpns_nvme *ctrl);
u16 lpns_set_features(struct lpns_nvme *ctrl);

/* format.c: The Format NVM command. */
u16 lpns_format(struct lpns_nvme *ctrl);
void lpns_format_service(struct lpns_nvme *ctrl);

/* log.c: The Get Log Page command. */
u16 lpns_get_log_page(struct lpns_nvme *ctrl, u32 (*admin_effects)(u8 opcode));

/* aer.c: Asynchronous Event Requests, which report events to the guest. */
u16 lpns_event_request(struct lpns_nvme *ctrl);
bool lpns_event_abort(struct lpns_nvme *ctrl, u16 command_id);
void lpns_events_post(struct lpns_nvme *ctrl);
void lpns_events_log_read(struct lpns_nvme *ctrl, u8 log);

/* event.c: Raising asynchronous events. */
void lpns_event_raise(struct lpns_nvme *ctrl, enum lpns_event event);

/* pause.c: The pause that follows a loss of PCI bus mastering. */
void lpns_pause_service(struct lpns_nvme *ctrl);

/* ctrl.c: The changes of the controller's state that a register write starts. */
void lpns_begin_reset(struct lpns_nvme *ctrl);
void lpns_begin_shutdown(struct lpns_nvme *ctrl);

#endif /* LPNS_NVME_PRIVATE_H */

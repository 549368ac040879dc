// SPDX-License-Identifier: GPL-2.0
/*
 * The controller's state machine: power, enabling, reset and shutdown, and the service worker's
 * entry point, which moves it along.
 *
 * The SSD reads and writes guest memory directly and cannot be told to stop, so no reset is over
 * until every I/O has come back. CSTS.RDY stays set until then, which keeps the guest from reusing
 * the memory.
 */
#include <linux/bitfield.h>
#include <linux/mm.h>
#include <linux/slab.h>

#include "../migration/migration.h"
#include "private.h"

#define AQA_SQ_SIZE	GENMASK(11, 0)
#define AQA_CQ_SIZE	GENMASK(27, 16)
#define CC_MPS		GENMASK(10, 7)
#define CC_AMS		GENMASK(13, 11)

/*
 * QEMU unmaps RAM and maps it again whenever the memory layout changes, as when firmware
 * write-protects itself. The controller fails only after this many attempts to find a lost ring.
 */
#define REMAP_TRIES	200

/* The time between attempts to find a lost ring, or to get memory while the host is short. */
#define RETRY_MS	10

/* Returns a controller that is powered off and has no namespaces, or NULL without memory. */
struct lpns_nvme *lpns_nvme_create(struct lpns_bus *bus, const guid_t *uuid)
{
	struct lpns_nvme *ctrl = kvzalloc(sizeof(*ctrl), GFP_KERNEL);

	BUILD_BUG_ON(PAGE_SHIFT != 12 || IS_ENABLED(CONFIG_HIGHMEM));
	if (!ctrl)
		return NULL;
	mutex_init(&ctrl->lock);
	init_waitqueue_head(&ctrl->returned);
	ctrl->bus = bus;
	guid_copy(&ctrl->uuid, uuid);
	lpns_labels_init(ctrl);
	lpns_nvme_set_doorbell_page(ctrl, NULL);
	lpns_nvme_advertise(ctrl, LPNS_MAX_IO_ENTRIES, LPNS_MAX_XFER_BYTES);
	lpns_requests_free(&ctrl->reqs);
	lpns_aside_free(&ctrl->aside);
	return ctrl;
}

void lpns_nvme_destroy(struct lpns_nvme *ctrl)
{
	mutex_destroy(&ctrl->lock);
	kvfree(ctrl);
}

/* Returns the mutex that guards @ctrl. It does not take the mutex. */
struct mutex *lpns_nvme_mutex(struct lpns_nvme *ctrl)
{
	return &ctrl->lock;
}

struct lpns_labels *lpns_nvme_labels(struct lpns_nvme *ctrl)
{
	return &ctrl->labels;
}

/*
 * Set the sizes of queues and transfers that the guest is told. It is not held to them: a guest
 * that has hibernated still uses the sizes that it was told before.
 */
void lpns_nvme_advertise(struct lpns_nvme *ctrl, u32 io_entries, u32 xfer_bytes)
{
	ctrl->io_entries = io_entries;
	ctrl->xfer_bytes = xfer_bytes;
}

/*
 * Start a reset, which can finish once every I/O is back. From here on the controller itself
 * touches no guest memory, though the SSD still may.
 */
void lpns_begin_reset(struct lpns_nvme *ctrl)
{
	ctrl->state = LPNS_RESETTING;
	ctrl->shutdown = LPNS_SHUTDOWN_NONE;
	memset(&ctrl->irqs, 0, sizeof(ctrl->irqs));
	lpns_requests_cancel(ctrl, NULL);
}

/*
 * Start a shutdown, which the service worker finishes. Commands that have not reached the SSD are
 * aborted, so that the shutdown does not wait for their tokens. Its own flushes still go through
 * the throttle.
 */
void lpns_begin_shutdown(struct lpns_nvme *ctrl)
{
	ctrl->shutdown = LPNS_SHUTDOWN_DRAINING;
	lpns_requests_cancel(ctrl, NULL);
}

static void finish_reset(struct lpns_nvme *ctrl)
{
	lpns_queues_forget(ctrl);
	lpns_features_reset(ctrl);
	memset(&ctrl->events, 0, sizeof(ctrl->events));
	ctrl->admin.deleting = NULL;
	ctrl->admin.postponed = false;
	ctrl->format.active = false;
	ctrl->ns.changed = 0;
	WRITE_ONCE(ctrl->pause.active, false);
	ctrl->regs.ready = false;
	ctrl->state = LPNS_DISABLED;
}

/*
 * Perform a function-level reset, which unlike a reset through CC.EN also clears the registers.
 * Waits, with the lock dropped, until every I/O is back.
 */
void lpns_nvme_reset(struct lpns_nvme *ctrl)
{
	lockdep_assert_held(&ctrl->lock);

	/* Another vCPU may enable the controller again while the lock is dropped. */
	for (;;) {
		ctrl->regs.cc = 0;
		lpns_begin_reset(ctrl);
		if (!ctrl->reqs.busy)
			break;
		lpns_wait_for_returns(ctrl);
	}
	finish_reset(ctrl);
	ctrl->regs = (struct lpns_regs){};
}

/* Prepare for a guest that is offered @io_queues I/O queue pairs. Returns 0 or -ENOMEM. */
int lpns_nvme_power_on(struct lpns_nvme *ctrl, unsigned int io_queues)
{
	int err = lpns_requests_alloc(&ctrl->reqs);

	if (err)
		return err;
	ctrl->io_queues = io_queues;
	lpns_identity_init(ctrl);
	lpns_nvme_reset(ctrl);
	lpns_health_power_on(&ctrl->health);
	return 0;
}

/* Reset the controller, waiting for its I/O, and free its requests. The namespaces stay. */
void lpns_nvme_power_off(struct lpns_nvme *ctrl)
{
	lpns_nvme_reset(ctrl);
	lpns_nvme_thaw(ctrl);
	lpns_ns_forget_guest(ctrl);
	lpns_health_power_off(&ctrl->health);
	lpns_requests_free(&ctrl->reqs);
	lpns_aside_free(&ctrl->aside);
}

/* Stop a ready controller with a fatal status, and cancel its I/O. Only a reset revives it. */
void lpns_nvme_fail(struct lpns_nvme *ctrl)
{
	if (ctrl->state != LPNS_READY)
		return;
	ctrl->state = LPNS_FAILED;
	lpns_requests_cancel(ctrl, NULL);
}

static void ctrl_resume(struct lpns_nvme *ctrl)
{
	if (ctrl->state != LPNS_READY)
		return;
	ctrl->bus->ops->wake_service(ctrl->bus);
	ctrl->bus->ops->wake_poller(ctrl->bus);
}

/* This needs no lock. While it is true, the poller has none of the controller's I/O. */
bool lpns_nvme_is_frozen(const struct lpns_nvme *ctrl)
{
	return READ_ONCE(ctrl->frozen);
}

/* Say whether the storage behind any namespace has a volatile write cache. */
void lpns_nvme_set_write_cache(struct lpns_nvme *ctrl, bool present)
{
	ctrl->write_cache = present;
}

/*
 * Stop using the guest's memory from @first to @last. Waits, with the lock dropped, for the I/O
 * that uses it. The caller must forget those pages before it next drops the lock.
 */
void lpns_nvme_revoke(struct lpns_nvme *ctrl, u64 first, u64 last)
{
	lockdep_assert_held(&ctrl->lock);

	ctrl->revoking++;
	while (lpns_requests_recall_range(ctrl, first, last))
		lpns_wait_for_returns(ctrl);
	ctrl->revoking--;

	if (lpns_queues_overlap(ctrl, first, last)) {
		ctrl->queues.lost = true;
		ctrl->remap_tries = 0;
	}
	ctrl_resume(ctrl);
}

static int create_admin_queues(struct lpns_nvme *ctrl)
{
	const struct lpns_regs *regs = &ctrl->regs;
	u16 sq_entries = FIELD_GET(AQA_SQ_SIZE, regs->aqa) + 1;
	u16 cq_entries = FIELD_GET(AQA_CQ_SIZE, regs->aqa) + 1;

	if (regs->cc & (NVME_CC_CSS_MASK | CC_MPS | CC_AMS) || sq_entries < 2 || cq_entries < 2)
		return -EINVAL;
	return lpns_cq_create(ctrl, 0, regs->acq, cq_entries, 0, true) ?:
	       lpns_sq_create(ctrl, 0, regs->asq, sq_entries, 0);
}

static void ctrl_enable(struct lpns_nvme *ctrl)
{
	int err = create_admin_queues(ctrl);

	if (err == -ENOMEM) {
		lpns_queues_forget(ctrl);
		ctrl->short_of_memory = true;
		return;
	}
	ctrl->regs.ready = !err;
	ctrl->state = err ? LPNS_FAILED : LPNS_READY;
	WRITE_ONCE(ctrl->pause.rung, false);
	WRITE_ONCE(ctrl->pause.active, !ctrl->bus_master);
	ctrl->ns.known = true;
	ctrl->ns.booting = false;
	ctrl->health.dirty = true;
}

static void advance_shutdown(struct lpns_nvme *ctrl)
{
	if (ctrl->shutdown == LPNS_SHUTDOWN_DRAINING) {
		if (ctrl->reqs.busy)
			return;
		ctrl->shutdown = LPNS_SHUTDOWN_FLUSHING;
		lpns_requests_flush_all(ctrl);
	}
	if (ctrl->shutdown == LPNS_SHUTDOWN_FLUSHING && !ctrl->reqs.busy) {
		ctrl->shutdown = LPNS_SHUTDOWN_DONE;
		ctrl->health.dirty = false;
		/* The guest now frees its queues, and need not reset the controller first. */
		if (ctrl->state == LPNS_READY)
			ctrl->state = LPNS_HALTED;
	}
}

/*
 * Try to map the rings again after an unmap, and fail the controller if they stay away for too
 * long. Returns false if another attempt should follow.
 */
static bool find_lost_rings(struct lpns_nvme *ctrl)
{
	int err = lpns_queues_remap(ctrl);

	if (err == -ENOMEM || (err && ++ctrl->remap_tries < REMAP_TRIES))
		return false;
	if (err)
		lpns_nvme_fail(ctrl);
	return true;
}

unsigned int lpns_nvme_service(struct lpns_nvme *ctrl)
{
	lockdep_assert_held(&ctrl->lock);

	if (ctrl->freezing)
		return 0;
	ctrl->short_of_memory = false;
	if (ctrl->state == LPNS_RESETTING && !ctrl->reqs.busy)
		finish_reset(ctrl);
	if (ctrl->state == LPNS_DISABLED && ctrl->regs.cc & NVME_CC_ENABLE &&
	    ctrl->shutdown != LPNS_SHUTDOWN_DONE)
		ctrl_enable(ctrl);
	if (ctrl->state == LPNS_READY && ctrl->queues.lost && !find_lost_rings(ctrl))
		return RETRY_MS;

	if (ctrl->irqs.to_repeat)
		lpns_irq_repeat(ctrl);
	ctrl->irqs.to_repeat = false;
	lpns_pause_service(ctrl);
	lpns_requests_service(ctrl);
	advance_shutdown(ctrl);
	if (lpns_can_dma(ctrl))
		lpns_admin_service(ctrl);
	return ctrl->short_of_memory ? RETRY_MS : 0;
}

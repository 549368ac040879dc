// SPDX-License-Identifier: GPL-2.0
/*
 * Doorbells, through which the guest tells the controller how far it has got in each queue.
 *
 * A write to a doorbell register traps, which costs a VM exit. A guest with shadow doorbells writes
 * the new value to memory instead, and writes the register too only if the value moved past the
 * event index that the controller keeps in a second page: that is, if the index lies in [old, new).
 * An index equal to the current value therefore makes the next write trap, and the doorbell is then
 * called armed. An index just behind the value makes no write trap for a whole lap of the queue.
 *
 * For guests without shadow doorbells, the bus may keep the registers in a doorbell page, which
 * the guest writes with no trap. A queue's register is read in the same way in either case. But a
 * trap also wakes the service worker and ends a pause, so the poller watches the page for the
 * writes that should do that.
 */
#include "../migration/migration.h"
#include "private.h"

/* No queue is large enough for this to be a valid doorbell. */
#define NO_VALUE	U32_MAX

static __le32 *doorbell_slot(const struct lpns_ring *page, const struct lpns_doorbell *db)
{
	return (__le32 *)page->pages[0] + db->index;
}

static bool is_admin(const struct lpns_doorbell *db)
{
	return db->index < 2;
}

/* Set the event index of @db so that the next write traps or, without @trap, so that none does. */
static void set_event(struct lpns_queues *queues, const struct lpns_doorbell *db, bool trap)
{
	u32 event = trap ? db->value : (db->value ?: db->entries) - 1;

	WRITE_ONCE(*doorbell_slot(&queues->event_idx, db), cpu_to_le32(event));
}

/*
 * A doorbell starts out armed, because the poller may be asleep. Linux never shadows the admin
 * doorbells, so their slots in the shadow page are believed only once they have changed.
 */
static void start_shadowing(struct lpns_queues *queues, struct lpns_doorbell *db)
{
	db->shadowed = !is_admin(db);
	db->shadow_seen = le32_to_cpu(READ_ONCE(*doorbell_slot(&queues->shadow, db)));
	set_event(queues, db, true);
	queues->armed = true;
}

/* Set up the doorbell of a new queue, with the value 0. */
void lpns_doorbell_init(struct lpns_nvme *ctrl, struct lpns_doorbell *db, u16 index, u16 entries)
{
	struct lpns_queues *queues = &ctrl->queues;

	*db = (struct lpns_doorbell){ .index = index, .entries = entries };
	WRITE_ONCE(ctrl->doorbells[index], 0);
	if (queues->shadow.pages) {
		WRITE_ONCE(*doorbell_slot(&queues->shadow, db), 0);
		start_shadowing(queues, db);
	}
}

/*
 * Every reader records a change. Otherwise the service worker could follow an admin queue for a
 * whole lap between two of the poller's looks, and the poller would find the register as it was.
 */
static u32 read_register(struct lpns_nvme *ctrl, struct lpns_doorbell *db)
{
	u32 value = READ_ONCE(ctrl->doorbells[db->index]);

	if (value != db->register_seen) {
		db->register_seen = value;
		db->changed = true;
	}
	return value;
}

/* Returns what the guest last wrote to @db. The caller validates it and stores it in @db->value. */
u32 lpns_doorbell_read(struct lpns_nvme *ctrl, struct lpns_doorbell *db)
{
	struct lpns_queues *queues = &ctrl->queues;

	if (queues->shadow.pages) {
		u32 value = le32_to_cpu(READ_ONCE(*doorbell_slot(&queues->shadow, db)));

		if (value != db->shadow_seen) {
			db->shadow_seen = value;
			db->shadowed = true;
			/*
			 * Keep the event index behind the previous value, not this one: the guest
			 * may not have compared this write with the index yet.
			 */
			if (!is_admin(db)) {
				set_event(queues, db, false);
				queues->moved = true;
			}
		}
		if (db->shadowed)
			return value;
	}
	return read_register(ctrl, db);
}

/* Tell a pause and the service worker that register @index has been written. Needs no lock. */
static void doorbell_rung(struct lpns_nvme *ctrl, u32 index)
{
	/*
	 * Record that the queues still have a driver, which lets a pause end (see pause.c). A
	 * completion queue's doorbell counts only while bus mastering is on, because a driver that
	 * is leaving may still empty its completion queues after turning it off.
	 */
	if (index % 2 == 0 || READ_ONCE(ctrl->bus_master))
		WRITE_ONCE(ctrl->pause.rung, true);
	if (index < 2 || READ_ONCE(ctrl->pause.active))
		ctrl->bus->ops->wake_service(ctrl->bus);
}

/*
 * Record a write to doorbell register @index, and wake the thread that serves its queue. This takes
 * no lock, so that a vCPU never waits for the poller.
 */
void lpns_doorbell_trap(struct lpns_nvme *ctrl, u32 index, u32 value)
{
	struct lpns_queues *queues = &ctrl->queues;
	const unsigned long *live = index % 2 ? queues->live_cqs : queues->live_sqs;
	u32 id = index / 2;

	if (id >= LPNS_MAX_QUEUES || !test_bit(id, live)) {
		lpns_event_raise(ctrl, LPNS_EVENT_BAD_DOORBELL);
		return;
	}

	/* Pairs with the barrier in lpns_sq_pop(). */
	smp_store_release(&ctrl->doorbells[array_index_nospec(index, 2 * LPNS_MAX_QUEUES)], value);
	if (id)
		ctrl->bus->ops->wake_poller(ctrl->bus);
	doorbell_rung(ctrl, index);
}

/*
 * Keep the registers in @page, which the guest may write at any time, or with NULL in the
 * controller itself. The controller must be powered off.
 */
void lpns_nvme_set_doorbell_page(struct lpns_nvme *ctrl, u32 *page)
{
	ctrl->doorbells = page ?: ctrl->own_doorbells;
	ctrl->has_doorbell_page = page;
}

/* If @db's register has changed in the doorbell page, do what a trapped write would have done. */
static void doorbell_notice(struct lpns_nvme *ctrl, struct lpns_doorbell *db)
{
	read_register(ctrl, db);
	if (!db->changed)
		return;
	db->changed = false;
	doorbell_rung(ctrl, db->index);
}

static void doorbell_notice_io(struct lpns_nvme *ctrl, struct lpns_doorbell *db)
{
	doorbell_notice(ctrl, db);
	/*
	 * A guest with shadow doorbells seldom writes the register, so its next write may repeat
	 * the old value. Nothing else reads that value, so replace it with one that cannot recur.
	 */
	if (db->shadowed && db->register_seen != NO_VALUE) {
		db->register_seen = NO_VALUE;
		WRITE_ONCE(ctrl->doorbells[db->index], NO_VALUE);
	}
}

static void doorbells_notice_admin(struct lpns_nvme *ctrl)
{
	if (!test_bit(0, ctrl->queues.live_sqs))
		return;
	doorbell_notice(ctrl, &ctrl->queues.sqs[0].tail);
	doorbell_notice(ctrl, &ctrl->queues.cqs[0].head);
}

/*
 * Catch up with all writes to the doorbell page, if there is one. What a write means for a pause
 * depends on when it was made, so call this before bus mastering changes or the state is saved.
 */
void lpns_doorbells_notice_all(struct lpns_nvme *ctrl)
{
	struct lpns_queues *queues = &ctrl->queues;
	unsigned int id;

	if (!ctrl->has_doorbell_page)
		return;
	doorbells_notice_admin(ctrl);
	id = 1;
	for_each_set_bit_from(id, queues->live_sqs, LPNS_MAX_QUEUES)
		doorbell_notice_io(ctrl, &queues->sqs[id].tail);
	id = 1;
	for_each_set_bit_from(id, queues->live_cqs, LPNS_MAX_QUEUES)
		doorbell_notice_io(ctrl, &queues->cqs[id].head);
}

/* Look in the doorbell page for the writes that fetching does not act on. The poller calls this. */
void lpns_doorbells_watch(struct lpns_nvme *ctrl)
{
	if (unlikely(ctrl->pause.active))
		lpns_doorbells_notice_all(ctrl);
	else
		doorbells_notice_admin(ctrl);
}

/*
 * Returns by when the poller must look at the doorbell page again, or U64_MAX if it need not. The
 * poller has had no work since @worked_ns. It calls lpns_nvme_arm() after this, whose look at the
 * I/O queues is then the last that it needs.
 */
u64 lpns_nvme_doorbells_due_ns(struct lpns_nvme *ctrl, u64 worked_ns, u64 now_ns)
{
	u64 due_ns;

	lockdep_assert_held(&ctrl->lock);

	if (!ctrl->has_doorbell_page)
		return U64_MAX;
	due_ns = ctrl->bus->ops->doorbells_due_ns(ctrl->bus, worked_ns, now_ns);
	lpns_doorbells_watch(ctrl);
	return due_ns;
}

enum lpns_doorbell_kind lpns_nvme_doorbells_in_use(struct lpns_nvme *ctrl)
{
	lockdep_assert_held(&ctrl->lock);

	if (!ctrl->queues.io_sqs)
		return LPNS_RINGS_NONE;
	if (ctrl->queues.shadow.pages)
		return LPNS_RINGS_SHADOW;
	return ctrl->has_doorbell_page ? LPNS_RINGS_MAPPED : LPNS_RINGS_TRAPPED;
}

/*
 * Move the doorbell of an existing queue to the shadow page. Some drivers have kept its slot there
 * current already; others expect the controller to fill it in.
 */
static void doorbell_adopt(struct lpns_nvme *ctrl, struct lpns_doorbell *db)
{
	u32 value = db->shadowed ? db->value : read_register(ctrl, db);
	struct lpns_queues *queues = &ctrl->queues;

	if (!READ_ONCE(*doorbell_slot(&queues->shadow, db)))
		WRITE_ONCE(*doorbell_slot(&queues->shadow, db), cpu_to_le32(value));
	start_shadowing(queues, db);
}

/*
 * Start using the shadow doorbells and event indexes at these guest addresses, for Doorbell Buffer
 * Config. Returns 0, or an errno with nothing changed.
 */
int lpns_doorbells_shadow(struct lpns_nvme *ctrl, u64 shadow, u64 event_idx)
{
	struct lpns_queues *queues = &ctrl->queues;
	struct lpns_ring values, events;
	unsigned int id;
	int err;

	err = lpns_ring_map(ctrl, &values, shadow, LPNS_PAGE_BYTES, LPNS_DMA_READ | LPNS_DMA_WRITE);
	if (err)
		return err;
	err = lpns_ring_map(ctrl, &events, event_idx, LPNS_PAGE_BYTES, LPNS_DMA_WRITE);
	if (err) {
		lpns_ring_free(&values);
		return err;
	}

	lpns_nvme_report_rings(ctrl);
	lpns_ring_free(&queues->shadow);
	lpns_ring_free(&queues->event_idx);
	queues->shadow = values;
	queues->event_idx = events;
	for_each_set_bit(id, queues->live_sqs, LPNS_MAX_QUEUES)
		doorbell_adopt(ctrl, &queues->sqs[id].tail);
	for_each_set_bit(id, queues->live_cqs, LPNS_MAX_QUEUES)
		doorbell_adopt(ctrl, &queues->cqs[id].head);
	ctrl->bus->ops->wake_poller(ctrl->bus);
	return 0;
}

/*
 * Arm or disarm the doorbells of the I/O queues.
 *
 * After arming, the caller must read the doorbells again before it sleeps. The guest writes a
 * doorbell and then reads the event index; the host writes the index and then reads the doorbell.
 * With a full barrier on each side, at least one of them sees the other's write.
 */
void lpns_doorbells_arm_io(struct lpns_nvme *ctrl, enum lpns_arming arming)
{
	struct lpns_queues *queues = &ctrl->queues;
	bool trap = arming != LPNS_ARM_NONE;
	unsigned int id;

	queues->armed = trap;
	queues->moved = false;
	if (!queues->shadow.pages)
		return;

	id = 1;
	for_each_set_bit_from(id, queues->live_sqs, LPNS_MAX_QUEUES)
		set_event(queues, &queues->sqs[id].tail, trap);
	id = 1;
	if (arming != LPNS_ARM_SQS)
		for_each_set_bit_from(id, queues->live_cqs, LPNS_MAX_QUEUES)
			set_event(queues, &queues->cqs[id].head, trap);
	/* Order the event indexes before the caller's next read of the doorbells. */
	virt_mb();
}

/* Arm the admin doorbells. Nothing polls the admin queue, so they are never disarmed. */
void lpns_doorbells_arm_admin(struct lpns_nvme *ctrl)
{
	struct lpns_queues *queues = &ctrl->queues;

	if (!queues->shadow.pages)
		return;
	set_event(queues, &queues->sqs[0].tail, true);
	set_event(queues, &queues->cqs[0].head, true);
	/* Order the event indexes before the caller's next read of the doorbells. */
	virt_mb();
}

/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The state of a controller, private to nvme/, and the inline look-ups on it. This header depends
 * on no file that works on that state, so all of them can include it.
 */
#ifndef LPNS_NVME_STATE_H
#define LPNS_NVME_STATE_H

#include <linux/nospec.h>
#include <linux/nvme.h>
#include <linux/wait.h>

#include "dptr.h"
#include "moderation.h"
#include "nvme.h"

#define LPNS_NVME_VERSION	NVME_VS(1, 4, 0)
#define LPNS_FIRMWARE		"1.0"

#define LPNS_MAX_QUEUES		(LPNS_MAX_IO_QUEUES + 1)	/* queue 0 is the admin queue */

/* The bio_vecs inside a request can describe a buffer of this size at any alignment. */
#define LPNS_INLINE_BYTES	(32 * LPNS_PAGE_BYTES)
#define LPNS_INLINE_VECS	(LPNS_INLINE_BYTES / LPNS_PAGE_BYTES + 1)

/* A borrowed table holds the largest transfer in 256 SGL blocks, each straddling two pages. */
#define LPNS_TABLE_VECS		(LPNS_MAX_XFER_BYTES / LPNS_PAGE_BYTES + 2 * 256)
#define LPNS_TABLES		32

#define LPNS_MAX_EVENT_REQUESTS	4
#define LPNS_ERROR_LOG_ENTRIES	16

/* The field of the Arbitration feature that holds the log2 of the burst. */
#define LPNS_ARBITRATION_BURST	GENMASK(2, 0)

/* The controller has no temperature sensor, but NVMe 1.4 requires a reading and thresholds. */
#define LPNS_TEMPERATURE_KELVIN	303
#define LPNS_WARNING_KELVIN	343
#define LPNS_CRITICAL_KELVIN	358

/* An admin handler returns this in place of an NVMe status if its command completes later. */
#define LPNS_SC_DEFERRED	0xfffd

/**
 * struct lpns_ring - guest memory that stays mapped: a queue, or a shadow doorbell page
 * @addr: the guest address at which the ring starts; page aligned
 * @nr_pages: the length in pages, or 0 if the ring is not in use
 * @access: the LPNS_DMA_* directions in which the controller uses the ring
 * @pages: the kernel address of each page
 */
struct lpns_ring {
	u64 addr;
	unsigned int nr_pages;
	unsigned int access;
	void **pages;
};

/**
 * struct lpns_doorbell - a submission queue's tail or a completion queue's head
 * @index: the doorbell's position among the doorbell registers, and in both shadow pages
 * @entries: the size of the doorbell's queue
 * @value: the last valid value that the guest wrote
 * @shadowed: the value is read from the shadow page and not from the register
 * @changed: @register_seen has changed since the doorbell page was last watched for that
 * @shadow_seen: what the shadow page held when it was last read, valid or not
 * @register_seen: the same for the register
 */
struct lpns_doorbell {
	u16 index;
	u16 entries;
	u16 value;
	bool shadowed;
	bool changed;
	u32 shadow_seen;
	u32 register_seen;
};

/**
 * struct lpns_cq - a completion queue
 * @ring: the entries, in guest memory
 * @head: the doorbell through which the guest acknowledges entries
 * @tail: the entry that the next completion goes into
 * @reserved: the number of entries promised to commands in flight
 * @vector: the interrupt vector
 * @nr_sqs: the number of submission queues that complete to this queue
 * @phase: the phase bit of the entries posted in this lap of the ring
 * @irq_enabled: the guest asked for interrupts when it created the queue
 * @posted: an entry has been written since lpns_nvme_report_rings() last looked
 */
struct lpns_cq {
	struct lpns_ring ring;
	struct lpns_doorbell head;
	u16 tail;
	u16 reserved;
	u16 vector;
	u16 nr_sqs;
	bool phase;
	bool irq_enabled;
	bool posted;
};

/**
 * struct lpns_sq - a submission queue
 * @ring: the entries, in guest memory
 * @tail: the doorbell through which the guest announces commands
 * @cq: the queue that takes the completions
 * @id: the queue ID; 0 for the admin queue
 * @head: the next entry to fetch
 * @in_flight: the number of I/O commands that have a request
 * @aside: the number of I/O commands that have been set aside
 */
struct lpns_sq {
	struct lpns_ring ring;
	struct lpns_doorbell tail;
	struct lpns_cq *cq;
	u16 id;
	u16 head;
	u16 in_flight;
	u16 aside;
};

/**
 * struct lpns_queues - a controller's queues
 * @sqs: the submission queues, indexed by queue ID
 * @cqs: the completion queues, indexed by queue ID
 * @live_sqs: a bit for each of @sqs that exists
 * @io_sqs: the same for the I/O queues alone, at bit ID - 1; one word is quicker to search
 * @live_cqs: a bit for each of @cqs that exists
 * @shadow: the page of shadow doorbells, if the guest has configured one
 * @event_idx: the page of event indexes, which tell the guest when to write a register too
 * @armed: some event indexes ask for the next doorbell write to trap
 * @moved: a shadow I/O doorbell has moved since the last arming, so it is no longer armed
 * @lost: the guest memory of a ring was unmapped; no ring may be touched until all are back
 */
struct lpns_queues {
	struct lpns_sq sqs[LPNS_MAX_QUEUES];
	struct lpns_cq cqs[LPNS_MAX_QUEUES];
	DECLARE_BITMAP(live_sqs, LPNS_MAX_QUEUES);
	u64 io_sqs;
	DECLARE_BITMAP(live_cqs, LPNS_MAX_QUEUES);
	struct lpns_ring shadow;
	struct lpns_ring event_idx;
	bool armed;
	bool moved;
	bool lost;
};

/**
 * union lpns_table - memory that a request borrows when its own bio_vecs are too few
 * @next_free: the next table in the free list, while this one is not lent
 * @vecs: the pages of a large transfer, or of one described by an SGL with segments
 * @dsm: the layout for a Dataset Management command
 * @dsm.vecs: the pages that hold the guest's list of ranges
 * @dsm.guest_ranges: the host's copy of that list
 * @dsm.ranges: the validated ranges, in sectors
 */
union lpns_table {
	union lpns_table *next_free;
	struct bio_vec vecs[LPNS_TABLE_VECS];
	struct {
		struct bio_vec vecs[LPNS_MAX_SGL_DESCS / 2];
		struct nvme_dsm_range guest_ranges[NVME_DSM_MAX_RANGES];
		struct lpns_range ranges[NVME_DSM_MAX_RANGES];
	} dsm;
};

/**
 * struct lpns_request - an I/O command, from its fetch to its completion
 * @io: the validated I/O that the poller is given
 * @cmd: the host's copy of the command, which the guest cannot change
 * @sq: the queue that the command came from, or NULL if the controller made the I/O itself
 * @buf: the guest memory that the command transfers
 * @table: the table that the request has borrowed, or NULL
 * @out: @io is ready for the poller or in its hands, so its pages and backing are in use
 * @old: @io has been out since before the last call of lpns_nvme_age_io()
 * @again: the request was recalled, and is parsed again if it comes back cancelled
 * @counted: the request is among those that struct lpns_aside counts
 * @vecs: the storage of @buf, unless @table provides it
 */
struct lpns_request {
	struct lpns_io io;
	struct nvme_command cmd;
	struct lpns_sq *sq;
	struct lpns_buffer buf;
	union lpns_table *table;
	bool out;
	bool old;
	bool again;
	bool counted;
	struct bio_vec vecs[LPNS_INLINE_VECS];
};

/**
 * struct lpns_requests - a controller's requests, all allocated at power-on
 * @all: an array of %LPNS_MAX_IOS requests
 * @tables: an array of %LPNS_TABLES tables
 * @free_table: the head of the list of tables that are not lent
 * @free: the requests that are not in use
 * @ready: validated requests that the poller has yet to take
 * @finished: ended requests that wait until the controller may write to the guest again
 * @stalled: fetched requests that wait for pages or a table, or were recalled; no new command is
 *	fetched until they have started
 * @wants_table: the first request in @stalled is waiting for a table
 * @cancelled: an I/O has been marked as cancelled, and the poller has not yet been told
 * @refused: the number of invalid commands that the poller has not yet been told of
 * @busy: the number of requests in use
 * @last_sq: the ID of the submission queue after which round-robin arbitration resumes
 */
struct lpns_requests {
	struct lpns_request *all;
	union lpns_table *tables;
	union lpns_table *free_table;
	struct list_head free;
	struct list_head ready;
	struct list_head finished;
	struct list_head stalled;
	bool wants_table;
	bool cancelled;
	unsigned int refused;
	unsigned int busy;
	unsigned int last_sq;
};

#define for_each_request(req, reqs) \
	for (req = (reqs)->all; req && req < (reqs)->all + LPNS_MAX_IOS; req++)

/**
 * struct lpns_aside_command - a command that has been fetched, and waits for a request
 * @node: links the command into one of the lists of struct lpns_aside
 * @sq: the queue that it came from
 * @cmd: the host's copy of it
 */
struct lpns_aside_command {
	struct list_head node;
	struct lpns_sq *sq;
	struct nvme_command cmd;
};

/**
 * struct lpns_aside - the commands that have been set aside; see aside.c
 * @active: some are, or may have to be, so fetching takes the slower way
 * @limited: a bit for each enum lpns_direction that has a rate limit of its own
 * @counted: the sum of @requests
 * @requests: how many requests of each direction have gone out while @active, and are still out
 * @tables: how many of those have a table
 * @all: the memory for the commands; NULL until it is first needed
 * @free: the entries of @all that are not in use
 * @waiting: the commands of each direction, oldest first
 * @nr: how many commands there are
 */
struct lpns_aside {
	bool active;
	unsigned int limited;
	unsigned int counted;
	unsigned int requests[LPNS_NR_DIRECTIONS];
	unsigned int tables[LPNS_NR_DIRECTIONS];
	struct lpns_aside_command *all;
	struct list_head free;
	struct list_head waiting[LPNS_NR_DIRECTIONS];
	unsigned int nr;
};

/**
 * struct lpns_admin - the admin command being run
 * @cmd: the host's copy of the command, which the guest cannot change
 * @result: dword 0 of the command's completion
 * @deleting: the queue that a Delete I/O Submission Queue is waiting to drain, or NULL
 * @postponed: the host was short of memory, so @cmd is to be run again
 * @page: where a handler builds the data that it returns; zeroed before each command
 * @vecs: the pages of the guest's buffer for that data
 */
struct lpns_admin {
	struct nvme_command cmd;
	u32 result;
	struct lpns_sq *deleting;
	bool postponed;
	u8 page[LPNS_PAGE_BYTES] __aligned(8);
	struct bio_vec vecs[LPNS_MAX_XFER_BYTES / LPNS_PAGE_BYTES + 1];
};

/**
 * struct lpns_format - the Format NVM command that is in progress
 * @active: there is one
 * @cmd: the host's copy of the command
 * @slots: the namespaces that are still to be zeroed, by NSID - 1
 * @done_bytes: how much of the first of those has been given to I/Os
 * @req: the I/O that is zeroing now, or NULL
 * @status: the first failure, or 0
 */
struct lpns_format {
	bool active;
	struct nvme_command cmd;
	unsigned long slots;
	u64 done_bytes;
	struct lpns_request *req;
	u16 status;
};

/**
 * struct lpns_features - the values of Set Features, each u32 in the format of dword 11
 * @arbitration: the Arbitration feature, of which only the burst has an effect
 * @power: the Power Management feature
 * @over_kelvin: the over-temperature threshold
 * @under_kelvin: the under-temperature threshold
 * @write_cache: the Volatile Write Cache feature; while it is 0, every write is FUA
 * @coalescing: the Interrupt Coalescing feature
 * @atomicity: the Write Atomicity Normal feature
 * @events: the Asynchronous Event Configuration feature
 * @error_recovery: the Error Recovery feature of each namespace, indexed by NSID - 1
 * @uncoalesced: a bit for each vector whose coalescing the guest has disabled
 * @never_flushes: Identify told the guest that there is no write cache, so the guest sends no
 *	flushes. A namespace added later may bring a cache, so every write is FUA.
 */
struct lpns_features {
	u32 arbitration;
	u32 power;
	u32 over_kelvin;
	u32 under_kelvin;
	u32 write_cache;
	u32 coalescing;
	u32 atomicity;
	u32 events;
	u32 error_recovery[LPNS_MAX_NAMESPACES];
	DECLARE_BITMAP(uncoalesced, LPNS_MAX_VECTORS);
	bool never_flushes;
};

enum lpns_event {
	LPNS_EVENT_BAD_DOORBELL,
	LPNS_EVENT_BAD_DOORBELL_VALUE,
	LPNS_EVENT_TEMPERATURE,
	LPNS_EVENT_NS_CHANGED,
	LPNS_NR_EVENTS
};

/**
 * struct lpns_events - asynchronous events
 * @pending: a bit for each enum lpns_event that is yet to be reported; set without the lock
 * @masked: a bit for each NVMe event type that was reported and whose log is still unread
 * @requests: the command IDs of the waiting Asynchronous Event Requests
 * @nr_requests: the number of entries in @requests
 */
struct lpns_events {
	unsigned long pending;
	unsigned long masked;
	u16 requests[LPNS_MAX_EVENT_REQUESTS];
	unsigned int nr_requests;
};

/**
 * struct lpns_health - what the SMART and error logs report; it outlives resets and guests
 * @read_sectors: the 512-byte sectors of all successful reads and compares
 * @written_sectors: the 512-byte sectors of all successful writes
 * @reads: the number of successful reads and compares
 * @writes: the number of successful writes
 * @media_errors: the number of commands that ended with a read error or a write fault
 * @errors: the number of entries ever written to @error_log
 * @power_cycles: how often the controller has been powered on
 * @unsafe_shutdowns: how often it was powered off while @dirty
 * @busy_ns: the total time for which I/O was outstanding
 * @busy_since_ns: when @busy_ns was last brought up to date, or 0 if no I/O was outstanding
 * @on_seconds: the total time powered on, up to the last power-off
 * @on_since_seconds: the time of the last power-on
 * @dirty: the guest has enabled the controller, and has not shut it down since
 * @error_log: a ring of the latest errors
 */
struct lpns_health {
	u64 read_sectors;
	u64 written_sectors;
	u64 reads;
	u64 writes;
	u64 media_errors;
	u64 errors;
	u64 power_cycles;
	u64 unsafe_shutdowns;
	u64 busy_ns;
	u64 busy_since_ns;
	u64 on_seconds;
	u64 on_since_seconds;
	bool dirty;
	struct nvme_error_slot error_log[LPNS_ERROR_LOG_ENTRIES];
};

/* A snapshot stores these values, and those of enum lpns_shutdown and enum lpns_event. */
enum lpns_state {
	LPNS_DISABLED,
	LPNS_READY,
	LPNS_FAILED,	/* CSTS.CFS reports a fatal error; only a reset leaves this state */
	LPNS_HALTED,	/* a shutdown has finished; only a reset leaves this state */
	LPNS_RESETTING,	/* a reset is waiting for the SSD to give back the last I/O */
};

/* The stages of a shutdown: wait for outstanding I/O, then flush every writable namespace. */
enum lpns_shutdown {
	LPNS_SHUTDOWN_NONE,
	LPNS_SHUTDOWN_DRAINING,
	LPNS_SHUTDOWN_FLUSHING,
	LPNS_SHUTDOWN_DONE,
};

/**
 * struct lpns_regs - the registers whose values are stored
 * @cc: Controller Configuration
 * @aqa: Admin Queue Attributes, which holds the sizes of the admin queues
 * @asq: the guest address of the admin submission queue
 * @acq: the guest address of the admin completion queue
 * @ready: the RDY bit of Controller Status
 */
struct lpns_regs {
	u32 cc;
	u32 aqa;
	u64 asq;
	u64 acq;
	bool ready;
};

/**
 * struct lpns_irqs - interrupts that are owed to the guest
 * @owed: a bit for each vector with completions that have not been signalled
 * @urgent: the vectors in @owed that have an admin completion, and must not be coalesced
 * @count: the number of unsignalled completions of each vector
 * @since_ns: when coalescing began to hold each vector back, or 0
 * @cq: the completion queue that has posted last for each vector
 * @moderation: how many commands the guest keeps outstanding on each vector
 * @hold_ns: the longest time for which moderation may hold an interrupt back; 0 turns it off
 * @masked: the vectors that the guest has masked through the INTMS register
 * @to_repeat: after a thaw, the service worker has yet to interrupt for the unread completions
 */
struct lpns_irqs {
	DECLARE_BITMAP(owed, LPNS_MAX_VECTORS);
	DECLARE_BITMAP(urgent, LPNS_MAX_VECTORS);
	u32 count[LPNS_MAX_VECTORS];
	u64 since_ns[LPNS_MAX_VECTORS];
	const struct lpns_cq *cq[LPNS_MAX_VECTORS];
	struct lpns_moderation moderation[LPNS_MAX_VECTORS];
	u64 hold_ns;
	u32 masked;
	bool to_repeat;
};

/**
 * struct lpns_namespaces - the namespaces; the array and the masks are indexed by NSID - 1
 * @slots: the namespaces; a slot without a backing is empty
 * @generation: counts the additions, removals and changes of size
 * @changed: the NSIDs to report in the Changed Namespace List
 * @unseen_removal: NSIDs whose namespace was removed, and which the guest has not yet seen to be
 *	inactive. They stay inactive even if they are reused.
 * @unidentified: NSIDs whose namespace was removed, and whose new namespace the guest has not yet
 *	identified. They take no I/O.
 * @withheld: NSIDs whose disk a migration has left half copied. They take no I/O either.
 * @removed_before_boot: the NSIDs in @unseen_removal that were removed before the virtual machine,
 *	after its last reset, enabled the controller
 * @known: the guest has enabled the controller, and so may remember its namespaces
 * @booting: the virtual machine has been reset, and has not enabled the controller since
 * @first_identity: for an NSID whose namespace was removed, the identity of the first namespace
 *	that the guest knew there; otherwise 0
 * @carried_identity: for a namespace that the guest has migrated to, the identity of the one that
 *	it left; otherwise 0
 */
struct lpns_namespaces {
	struct lpns_ns_info slots[LPNS_MAX_NAMESPACES];
	u64 generation;
	unsigned long changed;
	unsigned long unseen_removal;
	unsigned long unidentified;
	unsigned long withheld;
	unsigned long removed_before_boot;
	bool known;
	bool booting;
	u64 first_identity[LPNS_MAX_NAMESPACES];
	u64 carried_identity[LPNS_MAX_NAMESPACES];
};

/**
 * struct lpns_dma_pause - holds an enabled controller still during and after a loss of bus
 * mastering
 * @active: the controller may not touch guest memory; vCPUs read this without the lock
 * @rung: a doorbell has shown that the queues still have a driver; vCPUs set this without the lock
 */
struct lpns_dma_pause {
	bool active;
	bool rung;
};

/**
 * struct lpns_identity - what the present guest knows its controller by; it follows a migration
 * @uuid: the source of the NQN and the namespace identifiers
 * @serial: the serial number
 * @model: the model number
 */
struct lpns_identity {
	guid_t uuid;
	char serial[LPNS_SERIAL_MAX + 1];
	char model[LPNS_MODEL_MAX + 1];
};

/**
 * struct lpns_nvme - a virtual NVMe controller
 * @lock: guards every other member, except where a description says otherwise
 * @bus: the way to the guest's memory and interrupts, and to the threads that run the controller
 * @uuid: the UUID that the controller was created with
 * @labels: the serial number and the model that the operator has set
 * @identity: @uuid and @labels as of the last power-on, or those of the controller that the guest
 *	has migrated from
 * @io_queues: the number of I/O queue pairs that the guest is offered
 * @io_entries: the size of an I/O queue that the guest is told not to exceed
 * @xfer_bytes: the size of a transfer that the guest is told not to exceed
 * @write_cache: the storage behind some namespace has a volatile write cache
 * @state: whether the controller is disabled, ready, or stopped for some reason
 * @shutdown: how far a shutdown has got
 * @bus_master: PCI configuration space allows the controller to access guest memory; vCPUs read
 *	this without the lock
 * @pause: keeps the controller from guest memory during and after a loss of bus mastering
 * @freezing: lpns_nvme_freeze() has been called, so nothing new is started
 * @frozen: that call has got all I/O back
 * @reporting: the bus wants to know which of the guest's pages are written
 * @short_of_memory: an allocation or a pin failed, so the service worker must try again later
 * @pin_wanted: a stalled request waits for the service worker to pin its pages
 * @revoking: the number of callers that revoke or drain, plus one while @freezing; no I/O is
 *	fetched unless this is 0
 * @remap_tries: the number of failed attempts to map the lost rings again
 * @returned: woken when the poller gives I/Os back, if there are @waiters
 * @waiters: the number of threads that sleep on @returned
 * @returns: counts the wake-ups of @returned; waiters read it without the lock
 * @regs: the stored registers
 * @reqs: the I/O commands in progress
 * @aside: the I/O commands that wait for room in @reqs
 * @ns: the namespaces
 * @features: the values of Set Features
 * @health: the counters and entries behind the SMART and error logs
 * @irqs: the interrupts that are owed
 * @queues: the queues and their doorbells
 * @doorbells: the last value written to each doorbell register; vCPUs store it without the lock.
 *	This points to @own_doorbells or to the bus's doorbell page, and changes only while the
 *	controller is powered off.
 * @has_doorbell_page: @doorbells is a page that the guest may write without a trap
 * @own_doorbells: holds the registers if there is no such page
 * @admin: the admin command in progress
 * @format: the format in progress
 * @events: the asynchronous events, and the requests that wait for them
 */
struct lpns_nvme {
	struct mutex lock;	/* the poller only ever tries to take it */
	struct lpns_bus *bus;
	guid_t uuid;
	struct lpns_labels labels;
	struct lpns_identity identity;
	unsigned int io_queues;
	u32 io_entries;
	u32 xfer_bytes;
	bool write_cache;

	enum lpns_state state;
	enum lpns_shutdown shutdown;
	bool bus_master;
	struct lpns_dma_pause pause;
	bool freezing;
	bool frozen;
	bool reporting;
	bool short_of_memory;
	bool pin_wanted;
	unsigned int revoking;
	unsigned int remap_tries;

	wait_queue_head_t returned;
	unsigned int waiters;
	unsigned int returns;

	struct lpns_regs regs;
	struct lpns_requests reqs;
	struct lpns_aside aside;
	struct lpns_namespaces ns;
	struct lpns_features features;
	struct lpns_health health;
	struct lpns_irqs irqs;
	struct lpns_queues queues;
	u32 *doorbells;
	bool has_doorbell_page;
	u32 own_doorbells[2 * LPNS_MAX_QUEUES];
	struct lpns_admin admin;
	struct lpns_format format;
	struct lpns_events events;
};

/* Whether the controller may touch its rings, and so fetch commands and post completions. */
static inline bool lpns_can_dma(const struct lpns_nvme *ctrl)
{
	return ctrl->state == LPNS_READY && !ctrl->pause.active && !ctrl->frozen &&
	       !ctrl->queues.lost;
}

/* Whether a reset, a shutdown, a queue's deletion or a format may be waiting for a request. */
static inline bool lpns_is_draining(const struct lpns_nvme *ctrl)
{
	return ctrl->state == LPNS_RESETTING || ctrl->shutdown || ctrl->admin.deleting ||
	       ctrl->format.active;
}

/* The most commands to fetch from one submission queue before moving on to the next. */
static inline unsigned int lpns_arbitration_burst(const struct lpns_nvme *ctrl)
{
	return 1U << (ctrl->features.arbitration & LPNS_ARBITRATION_BURST);
}

static inline bool lpns_nsid_valid(u32 nsid)
{
	return nsid && nsid <= LPNS_MAX_NAMESPACES;
}

/* The namespace @nsid, or NULL if there is none or its slot has a bit in @hidden_slots. */
static inline const struct lpns_ns_info *lpns_ns_unless(const struct lpns_nvme *ctrl, u32 nsid,
							unsigned long hidden_slots)
{
	u32 slot = nsid - 1;

	if (slot >= LPNS_MAX_NAMESPACES)
		return NULL;
	slot = array_index_nospec(slot, LPNS_MAX_NAMESPACES);
	if (!ctrl->ns.slots[slot].backing || hidden_slots & BIT(slot))
		return NULL;
	return &ctrl->ns.slots[slot];
}

/* The namespace as admin commands see it, or NULL if @nsid is invalid or inactive. */
static inline const struct lpns_ns_info *lpns_active_ns(const struct lpns_nvme *ctrl, u32 nsid)
{
	return lpns_ns_unless(ctrl, nsid, ctrl->ns.unseen_removal);
}

/*
 * The namespace as I/O commands see it, or NULL. A reused NSID stays hidden until the guest has
 * identified it, because a command may be meant for the earlier namespace.
 */
static inline const struct lpns_ns_info *lpns_io_ns(const struct lpns_nvme *ctrl, u32 nsid)
{
	return lpns_ns_unless(ctrl, nsid, ctrl->ns.unidentified | ctrl->ns.withheld);
}

/* Record that @cq has a new completion, so that lpns_nvme_signal() will raise its vector. */
static inline void lpns_irq_count(struct lpns_nvme *ctrl, const struct lpns_cq *cq, bool urgent)
{
	u16 vector = cq->vector;

	ctrl->irqs.count[vector]++;
	ctrl->irqs.cq[vector] = cq;
	__set_bit(vector, ctrl->irqs.owed);
	if (urgent)
		__set_bit(vector, ctrl->irqs.urgent);
}

#endif /* LPNS_NVME_STATE_H */

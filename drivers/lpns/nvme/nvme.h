/* SPDX-License-Identifier: GPL-2.0 */
/*
 * nvme/ owns the virtual NVMe 1.4 controller: its registers, queues and commands. This header
 * and bus.h are its interface. Only migration/ also reads the controller's state.
 *
 * It calls no other folder, but tells migration/ what it has written. It reaches the guest through
 * struct lpns_bus, hands I/O out as struct lpns_io, and knows nothing else of VFIO or the block
 * layer.
 *
 * It starts no thread. A vCPU runs register accesses, the poller fetches and completes I/O, and the
 * service worker, a work item of the bus, runs whatever may sleep. The functions below are grouped
 * by the thread that calls them.
 *
 * One mutex guards a controller. Hold it for every call unless a comment says otherwise.
 */
#ifndef LPNS_NVME_H
#define LPNS_NVME_H

#include <linux/mutex.h>
#include <linux/uuid.h>
#include <lpns/label.h>
#include <lpns/limits.h>

#include "../io.h"
#include "bus.h"

#define LPNS_MAX_VECTORS	(LPNS_MAX_IO_QUEUES + 1)
#define LPNS_MAX_NAMESPACES	16

/* Registers and doorbells fill this much of BAR0. The doorbells have its last page. */
#define LPNS_NVME_REGS_BYTES	0x2000
#define LPNS_NVME_DOORBELLS_OFFSET	0x1000

/* The PCI IDs spell "LP" and "NS". PCI-SIG has not assigned them; guests bind by class code. */
#define LPNS_PCI_VENDOR		0x4c50
#define LPNS_PCI_DEVICE		0x4e53

/* Only reads and compares count as reading, as for the rate limits. */
enum lpns_direction {
	LPNS_DIRECTION_READ,
	LPNS_DIRECTION_WRITE,
	LPNS_NR_DIRECTIONS
};

/* The most commands that a controller sets aside. They must fit in one record of a migration. */
#define LPNS_MAX_ASIDE		7168U

static inline unsigned int lpns_aside_capacity(unsigned int io_queues)
{
	return min(io_queues * LPNS_MAX_IO_ENTRIES, LPNS_MAX_ASIDE);
}

/* How a guest rings the doorbells of its I/O queues. */
enum lpns_doorbell_kind {
	LPNS_RINGS_NONE,	/* it has no I/O queue */
	LPNS_RINGS_SHADOW,
	LPNS_RINGS_TRAPPED,
	LPNS_RINGS_MAPPED,
};

struct lpns_nvme;

/**
 * struct lpns_labels - the names by which a guest knows its controller
 * @serial: the serial number
 * @default_serial: the serial number that follows from the controller's UUID
 * @model: the model number
 */
struct lpns_labels {
	char serial[LPNS_SERIAL_MAX + 1];
	char default_serial[LPNS_SERIAL_MAX + 1];
	char model[LPNS_MODEL_MAX + 1];
};

/**
 * struct lpns_disk_ids - two hashes, either of which shows that two namespaces have the same disk
 * @lasting: holds on every host and after a reboot; 0 if no such identity is known
 * @local: holds on this host, for as long as the module is loaded
 */
struct lpns_disk_ids {
	u64 lasting;
	u64 local;
};

/**
 * struct lpns_ns_info - what a controller needs to know of a namespace
 * @backing: the namespace's storage, which nvme/ only passes on in each I/O
 * @identity: a number by which nvme/ notices that an NSID has been given other storage; never 0
 * @blocks: the size in logical blocks
 * @block_shift: the log2 of the logical block size in bytes
 * @physical_shift: the log2 of the physical block size in bytes
 * @physical_offset: the first logical block at which a physical block begins
 * @read_only: commands that would change the data are refused
 * @write_protected: the storage takes no writes for now, which the guest is told
 * @ids: by what a migration knows the storage; nvme/ only keeps these
 */
struct lpns_ns_info {
	struct lpns_backing *backing;
	u64 identity;
	u64 blocks;
	u8 block_shift;
	u8 physical_shift;
	u16 physical_offset;
	bool read_only;
	bool write_protected;
	struct lpns_disk_ids ids;
};

/* The longest read that lpns_nvme_repeat_read() takes. */
#define LPNS_MAX_REPEAT_BYTES	(128U << 10)

/**
 * struct lpns_past_read - a read that the guest once sent
 * @backing: its storage, which may be gone by now and so is only ever compared
 * @sector: its first sector
 * @bytes: its length
 */
struct lpns_past_read {
	const struct lpns_backing *backing;
	u64 sector;
	u32 bytes;
};

/* Call these without the lock. */
struct lpns_nvme *lpns_nvme_create(struct lpns_bus *bus, const guid_t *uuid);
void lpns_nvme_destroy(struct lpns_nvme *ctrl);
bool lpns_nvme_is_frozen(const struct lpns_nvme *ctrl);
struct mutex *lpns_nvme_mutex(struct lpns_nvme *ctrl);
/* The caller may change these, but only while the controller is powered off. */
struct lpns_labels *lpns_nvme_labels(struct lpns_nvme *ctrl);

/* Any thread that may sleep calls these. Those marked "waits" drop the lock while I/O drains. */
int lpns_nvme_power_on(struct lpns_nvme *ctrl, unsigned int io_queues);
void lpns_nvme_power_off(struct lpns_nvme *ctrl);			/* waits */
void lpns_nvme_reset(struct lpns_nvme *ctrl);				/* waits */
void lpns_nvme_revoke(struct lpns_nvme *ctrl, u64 first, u64 last);	/* waits */
void lpns_nvme_forget_health(struct lpns_nvme *ctrl);
void lpns_nvme_fail(struct lpns_nvme *ctrl);
void lpns_nvme_note_machine_reset(struct lpns_nvme *ctrl);
void lpns_nvme_set_bus_master(struct lpns_nvme *ctrl, bool enabled);	/* waits */
void lpns_nvme_set_write_cache(struct lpns_nvme *ctrl, bool present);
void lpns_nvme_advertise(struct lpns_nvme *ctrl, u32 io_entries, u32 xfer_bytes);
void lpns_nvme_add_ns(struct lpns_nvme *ctrl, u32 nsid, const struct lpns_ns_info *info);
void lpns_nvme_resize_ns(struct lpns_nvme *ctrl, u32 nsid, u64 blocks);
void lpns_nvme_remove_ns(struct lpns_nvme *ctrl, u32 nsid);		/* waits */
const struct lpns_ns_info *lpns_nvme_ns(struct lpns_nvme *ctrl, u32 nsid);
u64 lpns_nvme_ns_generation(struct lpns_nvme *ctrl);
void lpns_nvme_touch_rings(struct lpns_nvme *ctrl);
void lpns_nvme_set_doorbell_page(struct lpns_nvme *ctrl, u32 *page);
enum lpns_doorbell_kind lpns_nvme_doorbells_in_use(struct lpns_nvme *ctrl);

/* A vCPU calls these. Call lpns_nvme_read() and lpns_nvme_write() without the lock. */
u32 lpns_nvme_read(struct lpns_nvme *ctrl, u32 offset);
void lpns_nvme_write(struct lpns_nvme *ctrl, u32 offset, u32 value);
bool lpns_nvme_irq_asserted(struct lpns_nvme *ctrl);

/*
 * The service worker calls this to carry out state changes and admin commands, and to pin pages for
 * I/O commands. Returns the milliseconds after which to call it again even without a wake-up, or 0.
 */
unsigned int lpns_nvme_service(struct lpns_nvme *ctrl);

/* The poller calls these. None of them sleeps. */
bool lpns_nvme_fetch(struct lpns_nvme *ctrl, struct list_head *ios, unsigned int *refused);
bool lpns_nvme_repeat_read(struct lpns_nvme *ctrl, const struct lpns_past_read *read,
			   struct page *page);
bool lpns_nvme_has_cancelled(struct lpns_nvme *ctrl);
void lpns_nvme_complete(struct lpns_nvme *ctrl, struct list_head *ios);
void lpns_nvme_signal(struct lpns_nvme *ctrl, u64 now_ns);
void lpns_nvme_limit_directions(struct lpns_nvme *ctrl, unsigned int limited);
void lpns_nvme_moderate(struct lpns_nvme *ctrl, u64 hold_ns);
unsigned int lpns_nvme_unfetched(struct lpns_nvme *ctrl, u16 queue);
u64 lpns_nvme_irq_due_ns(struct lpns_nvme *ctrl);
u64 lpns_nvme_doorbells_due_ns(struct lpns_nvme *ctrl, u64 worked_ns, u64 now_ns);
bool lpns_nvme_arm(struct lpns_nvme *ctrl);

#endif /* LPNS_NVME_H */

/* SPDX-License-Identifier: GPL-2.0 */
/* The blocks of a controller's namespaces that a migration has still to send. */
#ifndef LPNS_VFIO_CHANGES_H
#define LPNS_VFIO_CHANGES_H

#include <linux/spinlock.h>

#include "../nvme/nvme.h"

/**
 * struct lpns_changed_disk - the blocks of one namespace, of %LPNS_STREAM_BLOCK_BYTES each
 * @backing: the namespace's storage, which is only ever compared
 * @unsent: a bit for each block; NULL if the migration does not carry the namespace
 * @blocks: the length of @unsent; the last block may be a short one
 */
struct lpns_changed_disk {
	const struct lpns_backing *backing;
	unsigned long *unsent;
	unsigned long blocks;
};

/**
 * struct lpns_changes - what has not been sent, or has been written since it was
 * @tracking: the poller must call lpns_changes_note(); it reads this without the lock
 * @lock: guards the members below; only the sender changes anything but the bits and @nr_unsent
 * @disks: the namespaces, by NSID - 1
 * @nr_unsent: how many blocks of all namespaces have their bit set
 * @nr_sent: how many blocks have been taken to be sent
 * @started_ns: when the first pass began
 */
struct lpns_changes {
	bool tracking;
	spinlock_t lock;	/* no other lock is taken inside it */
	struct lpns_changed_disk disks[LPNS_MAX_NAMESPACES];
	u64 nr_unsent;
	u64 nr_sent;
	u64 started_ns;
};

/* The poller calls this for the I/Os in @ios as soon as they, or slices of them, have ended. */
void lpns_changes_note(struct lpns_changes *changes, struct list_head *ios);

/* Only the sender calls these. They may sleep. */
int lpns_changes_start(struct lpns_changes *changes, const struct lpns_ns_info *disks);
void lpns_changes_stop(struct lpns_changes *changes);
unsigned long lpns_changes_take(struct lpns_changes *changes, u32 slot, unsigned long *block,
				unsigned long most);
void lpns_changes_put_back(struct lpns_changes *changes, u32 slot, unsigned long block,
			   unsigned long nr);
u64 lpns_changes_bytes(struct lpns_changes *changes);
u64 lpns_changes_left_ms(struct lpns_changes *changes);

#endif /* LPNS_VFIO_CHANGES_H */

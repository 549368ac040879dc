/* SPDX-License-Identifier: GPL-2.0 */
/*
 * upi/ owns placement by utility (UPI). It keeps volumes, which are guests' disks, on units, which
 * are partitions or namespaces of the pool's SSD. Every write goes to fresh blocks on the units of
 * the volume's allocation set, and the volume's map says where each block is. A store is a pool's
 * assembled units with all that is on them.
 *
 * upi/ may call host/ and core/. Each line below may call those under it, and says which thread
 * runs it:
 *
 *	sysfs*, placement		the thread that uses sysfs, or makes a namespace
 *	store, volume			the thread that writes to sysfs; a worker ends each period
 *	mapper, rmw, extent		the poller of the volume's tenant
 *	collector			the collectors' workers
 *	journal				the journal's worker; anyone adds records under the lock
 *	discard				the discarder's worker
 *	unit, store_state		whoever calls them
 *	load*, replay, identify		the thread that assembles the units
 *	segment_table			the same thread
 *	checkpoint, header, ring	that thread, and then the journal's worker
 *	space, victim, segment, stream	whoever holds the store's lock
 *	summary, utility, map, geometry	whoever calls them
 *
 * The last five lines touch no lock, and do their I/O through callbacks if they have any, so the
 * tools link those files too.
 *
 * This header is all that the other folders see. Without CONFIG_LPNS_UPI no backing is a volume, so
 * only the functions that are called all the same have stubs.
 */
#ifndef LPNS_UPI_H
#define LPNS_UPI_H

#include <linux/uuid.h>
#include <lpns/name.h>

#include "../host/backing.h"
#include "../io.h"
#include "../lpns.h"

#define LPNS_NO_UPI		"this lpns.ko was built without UPI, so it has no units or volumes"
#define LPNS_VOLUME_ID_BYTES	(UUID_STRING_LEN + sizeof(" 255 18446744073709551615"))

struct lpns_mapper;
struct lpns_placement;
struct lpns_pool;

/* placement.c: a pool's units and volumes. These may sleep, and log why they refuse. */
#ifdef CONFIG_LPNS_UPI
int lpns_placement_create(struct lpns_pool *pool, char **units, u32 nr_units);
void lpns_placement_destroy(struct lpns_pool *pool);
#else
static inline int lpns_placement_create(struct lpns_pool *pool, char **units, u32 nr_units)
{
	return nr_units ? lpns_refuse(-EOPNOTSUPP, "add_pool: " LPNS_NO_UPI) : 0;
}

static inline void lpns_placement_destroy(struct lpns_pool *pool) {}
#endif

int lpns_placement_claim(struct lpns_placement *upi, const char *name, struct lpns_backing *backing,
			 enum lpns_access access, bool latency, const char *who);
void lpns_placement_release(struct lpns_placement *upi, struct lpns_backing *backing);
unsigned int lpns_placement_room(struct lpns_placement *upi, u64 bytes);
bool lpns_placement_has(struct lpns_placement *upi, const char *name);
bool lpns_placement_next(struct lpns_placement *upi, u32 *id, char name[LPNS_NAME_MAX + 1]);
int lpns_placement_replace(struct lpns_placement *upi, const char *old, const char *name,
			   u64 bytes);
int lpns_placement_rename(struct lpns_placement *upi, const char *old, const char *name);
int lpns_placement_take_back(struct lpns_placement *upi, const char *name);

/* These tell of the volume that @backing has claimed. They need no lock, and do not sleep. */
const char *lpns_volume_name(const struct lpns_backing *backing);
u64 lpns_volume_bytes(const struct lpns_backing *backing);
u8 lpns_volume_block_shift(const struct lpns_backing *backing);
bool lpns_volume_is_degraded(const struct lpns_backing *backing);
void lpns_volume_id(const struct lpns_backing *backing, char id[LPNS_VOLUME_ID_BYTES]);
u32 lpns_volume_unmapped_bytes(const struct lpns_backing *backing, u64 offset, u32 bytes);

/**
 * struct lpns_stalls - how a mapper tells its owner that an I/O is not keeping the SSD busy
 * @report: @io waits for the collector; this may be said of one I/O many times
 */
struct lpns_stalls {
	void (*report)(struct lpns_stalls *stalls, struct lpns_io *io);
};

/*
 * mapper.c: A mapper turns one tenant's I/Os on volumes into extents, which are I/Os on units that
 * the tenant's port can submit. Creating and destroying a mapper may sleep. Only the tenant's
 * poller calls the other functions, which never sleep.
 */
struct lpns_mapper *lpns_mapper_create(struct lpns_stalls *stalls);
void lpns_mapper_destroy(struct lpns_mapper *mapper);

/*
 * Use this in place of lpns_io_is_multistep() for an I/O on a volume. A tenant may have only one
 * multi-step I/O in progress, whether that is on a volume or not.
 */
bool lpns_mapper_is_multistep(const struct lpns_io *io);

/* Replaces the I/Os on volumes in @ios by as many extents as can go now. Other I/Os stay. */
void lpns_mapper_submit(struct lpns_mapper *mapper, struct list_head *ios, u64 now_ns);

/*
 * Takes the ended extents out of @ios, and puts in the I/Os on volumes that have ended. Adds to
 * @extents those that are to be submitted next. Call this on every turn while the mapper has an
 * I/O, even if @ios is empty, because it also retries whatever had to wait. Returns whether it
 * has unmapped blocks or read some as zeroes, which is work that needs no bio.
 */
bool lpns_mapper_reap(struct lpns_mapper *mapper, struct list_head *ios, struct list_head *extents,
		      u64 now_ns);

#endif /* LPNS_UPI_H */

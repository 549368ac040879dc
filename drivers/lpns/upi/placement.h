/* SPDX-License-Identifier: GPL-2.0 */
/*
 * A pool's placement: its UPI units and volumes, as the operator and the namespaces use them.
 * Unless noted, the functions may sleep, and log why they refuse.
 */
#ifndef LPNS_UPI_PLACEMENT_H
#define LPNS_UPI_PLACEMENT_H

#include <linux/device.h>
#include <linux/mutex.h>
#include <linux/sysfs.h>
#include <lpns/name.h>

#include "../core/pool.h"
#include "store.h"
#include "upi.h"

#define LPNS_NO_UNITS	"no UPI units are assembled; assemble them with \"lpnsctl upi assemble\""

/**
 * struct lpns_volume_dir - a volume's folder in sysfs, and how the volume is being used
 * @kobj: the folder upi/volumes/<name>/. Its files take no mutex, so it can be removed while the
 *	placement's lock is held.
 * @store: the store that holds @volume
 * @volume: the volume that the folder shows
 * @users: the number of namespaces that the volume backs; guarded by the placement's lock
 * @shared: those namespaces let others read the volume too; guarded likewise
 * @exponent: the operator's exponent for the volume's utility, or 0; guarded by the store's lock
 */
struct lpns_volume_dir {
	struct kobject kobj;
	struct lpns_store *store;
	struct lpns_volume *volume;
	unsigned int users;
	bool shared;
	u32 exponent;
};

/**
 * struct lpns_placement - the UPI of one pool
 * @kobj: the folder <pool>/upi/; its last reference frees the placement
 * @pool: the pool, whose SSD every unit must be on
 * @name: the pool's name, for the log
 * @volumes_dir: the folder upi/volumes/
 * @lock: guards the members that follow it
 * @settings: the operator's settings, which are kept while no units are assembled
 * @store: the units and their volumes; NULL until units are assembled
 * @dirs: each volume's folder, by volume ID
 * @client: puts the collector's I/O through the pool's throttle, like a tenant's
 * @qos: the collector's place in the QoS set %LPNS_RELOCATION_SET
 */
struct lpns_placement {
	struct kobject kobj;
	struct lpns_pool *pool;
	const char *name;
	struct kobject *volumes_dir;

	struct mutex lock;		/* nests inside a tenant's lock, outside the QoS sets' */
	struct lpns_upi_settings settings;
	struct lpns_store *store;
	struct lpns_volume_dir *dirs[LPNS_MAX_VOLUMES];
	struct lpns_own_io client;
	struct lpns_qos_set_tenant qos;
};

/* The caller holds the placement's lock. All but lpns_placement_assemble() need a store. */
int lpns_placement_assemble(struct lpns_placement *upi, char **units, u32 nr_units);
int lpns_placement_disassemble(struct lpns_placement *upi);
int lpns_placement_add(struct lpns_placement *upi, const char *name, u64 bytes, u8 block_shift);
int lpns_placement_grow(struct lpns_placement *upi, const char *name, u64 bytes);
int lpns_placement_remove(struct lpns_placement *upi, const char *name);

/* sysfs.c and sysfs_volume.c: the types of the folders, which free their objects. */
extern const struct kobj_type lpns_placement_type, lpns_volume_type;

/* This takes only the store's lock, and does not sleep. */
void lpns_placement_set_exponent(struct lpns_volume_dir *dir, u32 exponent);

/* Print @fraction / LPNS_ONE with three decimals, and then @end, at offset @at of @buf. */
static inline int lpns_emit_fraction(char *buf, int at, u32 fraction, char end)
{
	u32 thousandths = DIV_ROUND_CLOSEST_ULL(1000ULL * fraction, LPNS_ONE);

	return sysfs_emit_at(buf, at, "%u.%03u%c", thousandths / 1000, thousandths % 1000, end);
}

#endif /* LPNS_UPI_PLACEMENT_H */

/* SPDX-License-Identifier: GPL-2.0 */
/*
 * A pool's placement: its UPI units and volumes, as the operator and the namespaces use them.
 * Unless noted, the functions may sleep, and log why they refuse.
 */
#ifndef LPNS_PLACEMENT_H
#define LPNS_PLACEMENT_H

#include <linux/device.h>
#include <linux/mutex.h>
#include <lpns/name.h>

#include "../core/own_io.h"
#include "../core/qos_set.h"
#include "assembly.h"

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
 * @pool_dev: the pool's device
 * @ssd: the pool's SSD, which every unit must be on
 * @hwqs: the pool's hardware queues
 * @qos_sets: the pool's QoS sets
 * @name: the pool's name, for the log
 * @volumes_dir: the folder upi/volumes/
 * @lock: guards the members that follow it
 * @settings: the operator's settings, which are kept while no units are assembled
 * @store: the units and their volumes; NULL until units are assembled
 * @dirs: each volume's folder, by volume ID
 * @pacer: puts the collector's I/O through the pool's throttle, like a tenant's
 * @qos: the collector's place in the QoS set %LPNS_RELOCATION_SET
 */
struct lpns_placement {
	struct kobject kobj;
	struct device *pool_dev;
	struct block_device *ssd;
	struct lpns_hwqs *hwqs;
	struct lpns_qos_sets *qos_sets;
	const char *name;
	struct kobject *volumes_dir;

	struct mutex lock;		/* nests inside a tenant's lock, outside the QoS sets' */
	struct lpns_upi_settings settings;
	struct lpns_store *store;
	struct lpns_volume_dir *dirs[LPNS_MAX_VOLUMES];
	struct lpns_throttle_pacer pacer;
	struct lpns_qos_set_tenant qos;
};

/* The caller does not hold the placement's lock. */
struct lpns_placement *lpns_placement_create(struct device *pool_dev, struct block_device *ssd,
					     struct lpns_hwqs *hwqs, struct lpns_qos_sets *qos_sets,
					     char **units, u32 nr_units);
void lpns_placement_destroy(struct lpns_placement *upi);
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

/* The caller holds the placement's lock. All but lpns_placement_assemble() need a store. */
int lpns_placement_assemble(struct lpns_placement *upi, char **units, u32 nr_units);
int lpns_placement_disassemble(struct lpns_placement *upi);
int lpns_placement_add(struct lpns_placement *upi, const char *name, u64 bytes, u8 block_shift);
int lpns_placement_grow(struct lpns_placement *upi, const char *name, u64 bytes);
int lpns_placement_remove(struct lpns_placement *upi, const char *name);

/* This takes only the store's lock, and does not sleep. */
void lpns_placement_set_exponent(struct lpns_volume_dir *dir, u32 exponent);

#endif /* LPNS_PLACEMENT_H */

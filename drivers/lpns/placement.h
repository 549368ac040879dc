/* SPDX-License-Identifier: GPL-2.0 */
/* A pool's UPI, and <pool>/upi/ in sysfs. All of these may sleep, and log why they refuse. */
#ifndef LPNS_PLACEMENT_H
#define LPNS_PLACEMENT_H

#include <lpns/name.h>

#include "qos_set.h"
#include "sched/pacer.h"
#include "upi/store.h"

struct lpns_pool;

/* A volume's folder. Its files take no mutex, so it can be removed under one. */
struct lpns_volume_dir {
	struct kobject kobj;
	struct lpns_store *store;
	struct lpns_volume *volume;
	bool attached;			/* under the placement's lock */
	u32 exponent;			/* the operator's, or 0; under the store's lock */
	bool latency;			/* a latency tenant has it; likewise */
};

struct lpns_placement {
	struct kobject kobj;
	struct lpns_pool *pool;
	const char *name;	/* the pool's, for the log */
	struct kobject *volumes_dir;

	struct mutex lock;		/* all below; inside a tenant's, outside the QoS sets' */
	struct lpns_upi_settings settings;
	struct lpns_store *store;	/* NULL until units are assembled */
	struct lpns_volume_dir *dirs[LPNS_MAX_VOLUMES];
	struct lpns_throttle_pacer pacer;
	struct lpns_qos_set_tenant qos;
};

/* placement.c. These take the lock. */
struct lpns_placement *lpns_placement_create(struct lpns_pool *pool, char **units, u32 nr_units);
void lpns_placement_destroy(struct lpns_placement *upi);
int lpns_placement_claim(struct lpns_placement *upi, const char *name, struct lpns_backing *backing,
			 bool latency, const char *who);
void lpns_placement_release(struct lpns_placement *upi, struct lpns_backing *backing);

/* These need it, and all but the first need units assembled. */
int lpns_placement_assemble(struct lpns_placement *upi, char **units, u32 nr_units);
int lpns_placement_disassemble(struct lpns_placement *upi);
int lpns_placement_add(struct lpns_placement *upi, const char *name, u64 bytes, u8 block_shift);
int lpns_placement_grow(struct lpns_placement *upi, const char *name, u64 bytes);
int lpns_placement_remove(struct lpns_placement *upi, const char *name);

/* This takes only the store's lock, and does not sleep. */
void lpns_placement_set_exponent(struct lpns_volume_dir *dir, u32 exponent);

#endif /* LPNS_PLACEMENT_H */

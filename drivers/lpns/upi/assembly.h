/* SPDX-License-Identifier: GPL-2.0 */
/*
 * upi/ owns placement by utility (UPI). It keeps volumes, which are guests' disks, on units, which
 * are partitions or namespaces of the pool's SSD. Every write goes to fresh blocks on the units of
 * the volume's allocation set, and the volume's map says where each block is. A store is a pool's
 * assembled units with all that is on them.
 *
 * upi/ may call host/, and reaches the rest of the module only through struct lpns_pacer. Each
 * line below may call those under it, and says which thread runs it:
 *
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
 * This header is what management sees of a store. Its functions, and those of volume.h, may sleep,
 * must not be called concurrently, and log the cause of a refusal.
 */
#ifndef LPNS_UPI_STORE_H
#define LPNS_UPI_STORE_H

#include "collector.h"
#include "store.h"
#include "volume.h"

/**
 * struct lpns_assembly - what lpns_store_assemble() needs
 * @who: the pool's name, for messages; must outlive the store
 * @ssd: the pool's SSD, which every unit must be on
 * @hwqs: the hardware queues of that SSD
 * @pacer: decides when the workers' transfers may go; must outlive the store
 * @settings: the initial settings, which are copied
 * @paths: the paths of the units' block devices, in any order
 * @nr_paths: how many entries @paths has
 * @degraded: one unit may be missing
 */
struct lpns_assembly {
	const char *who;
	struct block_device *ssd;
	struct lpns_hwqs *hwqs;
	struct lpns_pacer *pacer;
	const struct lpns_upi_settings *settings;
	char **paths;
	u32 nr_paths;
	bool degraded;
};

struct lpns_store *lpns_store_assemble(const struct lpns_assembly *assembly);
void lpns_store_disassemble(struct lpns_store *store);
void lpns_store_configure(struct lpns_store *store, const struct lpns_upi_settings *settings);

#endif /* LPNS_UPI_STORE_H */

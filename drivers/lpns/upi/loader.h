/* SPDX-License-Identifier: GPL-2.0 */
/* The state that the steps of loading share: identify.c, load.c and segment_table.c. */
#ifndef LPNS_UPI_LOADER_H
#define LPNS_UPI_LOADER_H

#include <linux/kernel.h>
#include <lpns/format.h>

/**
 * struct lpns_loader - the devices to load a space from, and what was found on them
 * @nr_devices: how many devices the operator gave; they may be in any order
 * @names: the name of each device, for messages
 * @blocks: the size of each device
 * @read: reads @count blocks, a stripe at most, into @buffer; returns 0 or a negative errno
 * @buffer: room for one stripe
 * @device_of: the index of the device that is each unit
 * @generation: the generation of the newest checkpoint
 * @settled: the newest generation that every unit has
 * @journal_start: the sequence number of the journal block at which replay began
 * @replayed: how many journal blocks were replayed
 * @why: after a failure, its cause as a message for the operator
 *
 * The caller zeroes the structure, and then sets @nr_devices, @names, @blocks, @read and @buffer.
 */
struct lpns_loader {
	u32 nr_devices;
	const char *names[LPNS_MAX_UNITS];
	u64 blocks[LPNS_MAX_UNITS];
	int (*read)(struct lpns_loader *loader, u32 device, u32 block, u32 count);
	void *buffer;

	u8 device_of[LPNS_MAX_UNITS];
	u64 generation;
	u64 settled;
	u64 journal_start;
	u32 replayed;
	char why[256];
};

/* Puts a message for the operator in @loader->why, and yields @err. */
#define lpns_load_fails(loader, err, ...) \
	(snprintf((loader)->why, sizeof((loader)->why), __VA_ARGS__), (err))

#endif /* LPNS_UPI_LOADER_H */

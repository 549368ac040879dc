/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The requests on /dev/lpns-backup, by which lpnsctl copies a namespace out or in. The module and
 * lpnsctl share these. Documentation/ABI/testing/dev-lpns-backup has their order and their errors.
 */
#ifndef LPNS_BACKUP_H
#define LPNS_BACKUP_H

#include <linux/ioctl.h>
#include <linux/types.h>

#define LPNS_BACKUP_DEVICE	"lpns-backup"

/* Each offset is a multiple of this, and so is each length unless it reaches the disk's end. */
#define LPNS_BACKUP_BLOCK_BYTES	4096U
/* The room that LPNS_BACKUP_READ needs, and the most that LPNS_RESTORE_WRITE takes. */
#define LPNS_BACKUP_DATA_BYTES	(2U << 20)
#define LPNS_BACKUP_EXTENTS	512

/**
 * struct lpns_lease_args - the namespace that the open file is to be for
 * @controller: in: the controller's UUID
 * @nsid: in: the namespace
 * @block_bytes: out: the block size that the guest sees
 * @bytes: out: the size of the disk
 * @lasting_id: out: a hash that names a volume, or the data on a profile's disk, for good
 * @local_id: out: a hash that names a block device for as long as the module is loaded
 * @owner: out: the guest whose data a profile with wipe=owner has on the disk; otherwise zeroes
 */
struct lpns_lease_args {
	__u8 controller[16];
	__u32 nsid;
	__u32 block_bytes;
	__u64 bytes;
	__u64 lasting_id;
	__u64 local_id;
	__u8 owner[16];
};

/**
 * struct lpns_backup_start_args - what a backup goes on from
 * @base: in: the ID of an earlier backup whose image the caller has, or zeroes
 * @id: out: the ID of this backup
 * @incremental: out: 1 if only the blocks written since @base follow, and 0 if all do
 */
struct lpns_backup_start_args {
	__u8 base[16];
	__u8 id[16];
	__u64 incremental;
};

/* Unless @zero is set, the next @bytes of the data belong at @offset. Later extents win. */
struct lpns_backup_extent {
	__u64 offset;
	__u32 bytes;
	__u32 zero;
};

/**
 * struct lpns_backup_read_args - the next part of a backup
 * @data: in: the address of %LPNS_BACKUP_DATA_BYTES
 * @extents: in: the address of room for %LPNS_BACKUP_EXTENTS of struct lpns_backup_extent
 * @nr_extents: out: how many of those have been filled in, which may be none
 * @done: out: 1 if these are the last, with which the image is the disk as it was at @instant_ns
 * @left_bytes: out: how much is left to read for now
 * @instant_ns: out: the time of the instant, since the epoch, once @done is set
 * @pause_ns: out: the longest time for which a command of the guest has had to wait so far
 */
struct lpns_backup_read_args {
	__u64 data;
	__u64 extents;
	__u32 nr_extents;
	__u32 done;
	__u64 left_bytes;
	__u64 instant_ns;
	__u64 pause_ns;
};

/**
 * struct lpns_restore_start_args - whose disk is to be overwritten
 * @owner: in: under a profile with wipe=owner, the guest whose disk it is to be; otherwise ignored
 * @bytes: in: the size of the image; out: the size of the disk, all of which has to be written
 */
struct lpns_restore_start_args {
	__u8 owner[16];
	__u64 bytes;
};

/**
 * struct lpns_restore_write_args - the next part of a restore, which goes from start to end
 * @data: the address of the data, or 0 for zeroes
 * @bytes: the length, which is at most %LPNS_BACKUP_DATA_BYTES
 */
struct lpns_restore_write_args {
	__u64 data;
	__u64 bytes;
};

#define LPNS_LEASE		_IOWR('L', 0xa0, struct lpns_lease_args)
#define LPNS_BACKUP_START	_IOWR('L', 0xa1, struct lpns_backup_start_args)
#define LPNS_BACKUP_READ	_IOWR('L', 0xa2, struct lpns_backup_read_args)
#define LPNS_BACKUP_KEEP	_IO('L', 0xa3)
#define LPNS_RESTORE_START	_IOWR('L', 0xa4, struct lpns_restore_start_args)
#define LPNS_RESTORE_WRITE	_IOW('L', 0xa5, struct lpns_restore_write_args)
#define LPNS_RESTORE_FINISH	_IO('L', 0xa6)

#endif /* LPNS_BACKUP_H */

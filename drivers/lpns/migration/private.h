/* SPDX-License-Identifier: GPL-2.0 */
/* One transfer of a migration stream, in either direction, through a file that the user holds. */
#ifndef LPNS_VFIO_SESSION_H
#define LPNS_VFIO_SESSION_H

#include <linux/fs.h>
#include <linux/uio.h>

#include "../vfio/device.h"
#include "parser.h"

/**
 * struct lpns_sender - how far the source has got
 * @with_disks: the stream carries the data of the writable namespaces
 * @stopped: the controller is frozen for good, so the stream can be finished
 * @started: the first record has been made
 * @wrapped: the search for unsent blocks has begun anew, and the user has not been told
 * @reads: how many reads the next record may take
 * @finished: the last record has been made
 * @first_pass: the latest record has blocks that had not been sent before, or is the first
 * @crc: the CRC of the latest record
 * @parts: what the user has yet to read of that record, and of the preamble
 * @slot: the namespace in which the search for unsent blocks goes on
 * @block: the block at which it does
 * @first_pass_bytes: how much of the namespaces has not been sent even once
 */
struct lpns_sender {
	bool with_disks;
	bool stopped;
	bool started;
	bool wrapped;
	unsigned int reads;
	bool finished;
	bool first_pass;
	u32 crc;
	struct kvec parts[LPNS_PART_NONE];
	u32 slot;
	unsigned long block;
	u64 first_pass_bytes;
};

/**
 * struct lpns_session - a transfer, which lasts as long as its file
 * @ending: the transfer is being ended, so its I/O is to be given up; set without the lock
 * @lock: guards the members below, and is held while the user reads or writes
 * @dev: the device; NULL once the transfer has been ended
 * @error: the errno with which the transfer has failed, or 0
 * @disks: the namespaces as they were at the start, by NSID - 1
 * @generation: what lpns_nvme_ns_generation() returned then
 * @record: the record that is being read or written
 * @copies: the I/O for that record
 * @sender: the rest of the state at the source
 * @parser: the rest of the state at the destination
 */
struct lpns_session {
	bool ending;
	struct mutex lock;	/* nests inside the migration's lock, and outside the tenant's */
	struct lpns_vfio *dev;
	int error;
	struct lpns_ns_info disks[LPNS_MAX_NAMESPACES];
	u64 generation;
	struct lpns_record *record;
	struct lpns_copy copies[LPNS_MAX_EXTENTS];
	union {
		struct lpns_sender sender;
		struct lpns_parser parser;
	};
};

/* Fail @session with @err, log the cause, and yield @err. */
#define lpns_session_fail(session, err, fmt, ...)					\
	((session)->error = lpns_refuse(err, "%s: the migration has failed: " fmt,	\
					dev_name((session)->dev->vdev.dev), ##__VA_ARGS__))

struct file *lpns_session_open(struct lpns_vfio *dev, const struct file_operations *fops,
			       int flags);
void lpns_session_end(struct file *file);
int lpns_session_release(struct inode *inode, struct file *file);
int lpns_session_lock(struct lpns_session *session);

/* These need the session's lock. On an error they have failed the session. */
int lpns_session_check_disks(struct lpns_session *session);
int lpns_session_copy(struct lpns_session *session, unsigned int nr);
int lpns_session_flush(struct lpns_session *session);
int lpns_session_sample(struct lpns_session *session, u32 slot, u64 size, __le32 *sample);

#endif /* LPNS_VFIO_SESSION_H */

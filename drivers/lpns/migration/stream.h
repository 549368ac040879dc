/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The stream of a migration. It is a stored format, since a guest can be saved to a file, and
 * Documentation/reference/formats.rst describes it.
 *
 * A preamble is followed by records: one layout, any number of records of extents, and one state. A
 * record is a header, a table and data.
 */
#ifndef LPNS_VFIO_STREAM_H
#define LPNS_VFIO_STREAM_H

#include <linux/crc32.h>

#include "snapshot.h"

#define LPNS_STREAM_MAGIC	"lpnsmig"
#define LPNS_STREAM_VERSION	2

/* Each extent's data is padded with zeroes to a multiple of this. */
#define LPNS_STREAM_BLOCK_BYTES	4096U
#define LPNS_RECORD_DATA_BYTES	(128 * LPNS_STREAM_BLOCK_BYTES)
#define LPNS_MAX_EXTENTS	256
#define LPNS_MAX_ZERO_BYTES	(32U << 20)

/*
 * A sample is the CRC of this much from the start of a namespace that is not carried. It shows
 * some of the cases in which the disk has changed meanwhile.
 */
#define LPNS_SAMPLE_BYTES	(128U << 10)

struct lpns_preamble {
	char magic[8];
	__le32 version;
	__le32 reserved;
};

enum lpns_record_type {
	LPNS_RECORD_LAYOUT = 1,
	LPNS_RECORD_EXTENTS,
	LPNS_RECORD_STATE,
};

struct lpns_record_header {
	__le32 type;
	__le32 table_bytes;
	__le32 data_bytes;
	__le32 crc;
};

/* All zeroes stands for an NSID that has no namespace. Only a read-only one has a @sample. */
struct lpns_stream_disk {
	__le64 blocks;
	u8 block_shift;
	u8 read_only;
	u8 reserved[2];
	__le32 sample;
};

/* A struct lpns_disk_ids. */
struct lpns_stream_ids {
	__le64 lasting;
	__le64 local;
};

/* In version 1 this ends before @ids. */
struct lpns_stream_layout {
	__le32 with_disks;
	__le32 io_queues;
	struct lpns_stream_disk disks[LPNS_MAX_NAMESPACES];
	struct lpns_stream_ids ids[LPNS_MAX_NAMESPACES];
};

/*
 * Unless @zero is set, the next @bytes of the record's data belong at @offset in namespace @nsid.
 */
struct lpns_stream_extent {
	__le64 offset;
	__le32 bytes;
	u8 nsid;
	u8 zero;
	u8 reserved[2];
};

/*
 * In a stream without the disks, each writable namespace has a sample in @samples. From version 2
 * on, the record's data is a struct lpns_saved_command for each command that was set aside.
 */
struct lpns_stream_state {
	u8 config[256];
	__le32 samples[LPNS_MAX_NAMESPACES];
	struct lpns_snapshot snapshot;
};

/* A record in memory, and room to take a sample. What is read or written to a disk is aligned. */
struct lpns_record {
	u8 data[LPNS_RECORD_DATA_BYTES];
	u8 sampled[LPNS_SAMPLE_BYTES];
	struct lpns_record_header header;
	union {
		struct lpns_stream_layout layout;
		struct lpns_stream_extent extents[LPNS_MAX_EXTENTS];
		struct lpns_stream_state state;
	} table;
};

static_assert(LPNS_MAX_ASIDE * sizeof(struct lpns_saved_command) <= LPNS_RECORD_DATA_BYTES);

static inline u32 lpns_stream_state_bytes(u32 nr_commands)
{
	return offsetof(struct lpns_stream_state, snapshot) + lpns_snapshot_bytes(nr_commands);
}

/* Each CRC goes on from that of the record before, or from 0, so no record can be lost or moved. */
static inline u32 lpns_record_crc(const struct lpns_record *record, u32 previous)
{
	const struct lpns_record_header *header = &record->header;
	u32 crc = crc32_le(~previous, (const u8 *)header, offsetof(typeof(*header), crc));

	crc = crc32_le(crc, (const u8 *)&record->table, le32_to_cpu(header->table_bytes));
	return ~crc32_le(crc, record->data, le32_to_cpu(header->data_bytes));
}

static inline u64 lpns_ns_bytes(const struct lpns_ns_info *ns)
{
	return ns->blocks << ns->block_shift;
}

/* Whether the data of @ns is in a stream that is @with_disks or not. */
static inline bool lpns_is_carried(const struct lpns_ns_info *ns, bool with_disks)
{
	return with_disks && ns->backing && !ns->read_only;
}

#endif /* LPNS_VFIO_STREAM_H */

/* SPDX-License-Identifier: GPL-2.0 */
/* What UPI keeps on its units. Documentation/upi-format.rst explains it. */
#ifndef LPNS_FORMAT_H
#define LPNS_FORMAT_H

#include <linux/types.h>

#define LPNS_FORMAT_VERSION	1
#define LPNS_FORMAT_MAGIC	"lpns UPI unit"

#define LPNS_BLOCK_SHIFT	12
#define LPNS_BLOCK_BYTES	(1U << LPNS_BLOCK_SHIFT)
#define LPNS_STRIPE_BLOCKS	16
#define LPNS_STRIPE_BYTES	(LPNS_STRIPE_BLOCKS * LPNS_BLOCK_BYTES)

#define LPNS_MIN_UNITS		2
#define LPNS_MAX_UNITS		64
#define LPNS_MAX_VOLUMES	256
#define LPNS_VOLUME_NAME_BYTES	32
#define LPNS_MIN_SEGMENT_SHIFT	4
#define LPNS_MAX_SEGMENT_SHIFT	9

/* In each unit's first stripe. */
#define LPNS_SUPER_BLOCK		0
#define LPNS_ROOT_BLOCK(generation)	(1 + (generation) % 2)

/* Each reads as its four letters in a dump. */
enum lpns_block_kind {
	LPNS_KIND_SUPER		= 0x52505553,	/* SUPR */
	LPNS_KIND_ROOT		= 0x544f4f52,	/* ROOT */
	LPNS_KIND_VOLUME	= 0x4d4c4f56,	/* VOLM */
	LPNS_KIND_MAP		= 0x5350414d,	/* MAPS */
	LPNS_KIND_JOURNAL	= 0x4c4e524a,	/* JRNL */
	LPNS_KIND_SUMMARY	= 0x594d4d53,	/* SMMY */
};

/* The start of every block but a guest's. Bytes that no field covers are 0. */
struct lpns_disk_tag {
	__le32 crc;
	__le32 kind;
	__le64 stamp;
};

/* The stamp is the format's version. It and the magic stay where they are in every version. */
struct lpns_disk_super {
	struct lpns_disk_tag tag;
	char magic[16];
	__u8 uuid[16];
	__le32 unit;
	__le32 nr_units;
	__le32 area_stripes;		/* on each unit: of the journal, and of each checkpoint */
	__le32 segment_shift;		/* of its blocks */
	__le32 segments;		/* on each unit */
	__le32 capacity;		/* segments that volumes may reserve, of all units' */
};

/* The stamp of this and the next two is the checkpoint's generation. */
struct lpns_disk_root {
	struct lpns_disk_tag tag;
	__le64 settled;			/* a generation that every unit has */
	__le64 journal_start;
	__le32 nr_volumes;
	__le32 unused;
};

struct lpns_disk_volume {
	struct lpns_disk_tag tag;
	char name[LPNS_VOLUME_NAME_BYTES];	/* padded with 0, if it is shorter */
	__le64 units;
	__le32 blocks;
	__u8 id;
	__u8 block_shift;			/* as guests see it */
	__le16 unused;
};

#define LPNS_TABLE_ENTRIES	1020

/* A part of a volume's map; or a segment's summary, whose stamp is the segment's number. */
struct lpns_disk_table {
	struct lpns_disk_tag tag;
	__le32 entries[LPNS_TABLE_ENTRIES];
};

/* From now on @count blocks of a volume are at consecutive places, or nowhere if @place is 0. */
struct lpns_disk_record {
	__le32 volume;
	__le32 block;
	__le32 place;
	__le32 count;
};

#define LPNS_BLOCK_RECORDS	254
#define LPNS_RECORD_BLOCKS	1024	/* the largest count */

/* The stamp is the block's sequence number. */
struct lpns_disk_journal {
	struct lpns_disk_tag tag;
	__le64 durable;			/* all blocks before this one were, when it was written */
	__le32 nr_records;
	__le32 unused;
	struct lpns_disk_record records[LPNS_BLOCK_RECORDS];
};

#endif /* LPNS_FORMAT_H */

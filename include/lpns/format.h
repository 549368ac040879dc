/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The metadata that UPI keeps on its units. These layouts are released and must not change.
 * Documentation/reference/upi-format.rst explains it.
 */
#ifndef LPNS_FORMAT_H
#define LPNS_FORMAT_H

#include <linux/types.h>

#define LPNS_FORMAT_VERSION	2
#define LPNS_FORMAT_MAGIC	"lpns UPI unit"

#define LPNS_BLOCK_SHIFT	12
#define LPNS_BLOCK_BYTES	(1U << LPNS_BLOCK_SHIFT)

/* Metadata is spread over the units a stripe at a time. */
#define LPNS_STRIPE_BLOCKS	16
#define LPNS_STRIPE_BYTES	(LPNS_STRIPE_BLOCKS * LPNS_BLOCK_BYTES)

#define LPNS_MIN_UNITS		2
#define LPNS_MAX_UNITS		64
#define LPNS_MAX_VOLUMES	256
#define LPNS_VOLUME_NAME_BYTES	32
#define LPNS_MIN_SEGMENT_SHIFT	4
#define LPNS_MAX_SEGMENT_SHIFT	9

/* The blocks of a unit's header, which is its first stripe. */
#define LPNS_SUPER_BLOCK		0
#define LPNS_ROOT_BLOCK(generation)	(1 + (generation) % 2)
#define LPNS_LIST_BLOCK(generation)	(4 + (generation) % 2 * LPNS_LIST_BLOCKS)
#define LPNS_SUPER_COPY_BLOCK		15

#define LPNS_LIST_BLOCKS	4

/* In a map, the place of a block whose data was on a unit that is gone. */
#define LPNS_LOST		0xffffffffU

/* The kinds of metadata block. Each value reads as its four letters in a hex dump. */
enum lpns_block_kind {
	LPNS_KIND_SUPER		= 0x52505553,	/* SUPR */
	LPNS_KIND_ROOT		= 0x32544f52,	/* ROT2 */
	LPNS_KIND_LIST		= 0x5453494c,	/* LIST */
	LPNS_KIND_MAP		= 0x3250414d,	/* MAP2 */
	LPNS_KIND_JOURNAL	= 0x4c4e524a,	/* JRNL */
	LPNS_KIND_SUMMARY	= 0x594d4d53,	/* SMMY */
	LPNS_KIND_ROOT_V1	= 0x544f4f52,	/* ROOT */
	LPNS_KIND_VOLUME_V1	= 0x4d4c4f56,	/* VOLM */
	LPNS_KIND_MAP_V1	= 0x5350414d,	/* MAPS */
};

/**
 * struct lpns_disk_tag - the start of every block of metadata
 * @crc: the CRC-32 of the units' UUID and the rest of the block; a superblock's omits the UUID
 * @kind: an enum lpns_block_kind
 * @stamp: a number whose meaning depends on @kind
 *
 * Bytes of the block that no field covers are 0.
 */
struct lpns_disk_tag {
	__le32 crc;
	__le32 kind;
	__le64 stamp;
};

/**
 * struct lpns_disk_super - the superblock, of which each unit has two copies
 * @tag: its stamp is the version of the format
 * @magic: %LPNS_FORMAT_MAGIC, padded with 0
 * @uuid: the same on all units that were formatted together
 * @unit: this unit's number, from 0
 * @nr_units: how many units there are
 * @area_stripes: the stripes that the journal, and each copy of the maps, has on each unit
 * @segment_shift: log2 of the blocks in a segment, its summary included
 * @segments: how many segments each unit has
 * @capacity: how many of the segments of all units the volumes may reserve
 * @joined: 0, or the generation at which this device took the place of a unit that was gone; until
 *	there is a later one, the device holds none of that unit's data
 *
 * The stamp and @magic stay where they are in every version of the format.
 */
struct lpns_disk_super {
	struct lpns_disk_tag tag;
	char magic[16];
	__u8 uuid[16];
	__le32 unit;
	__le32 nr_units;
	__le32 area_stripes;
	__le32 segment_shift;
	__le32 segments;
	__le32 capacity;
	__le64 joined;
};

/**
 * struct lpns_disk_root - written to every unit to make a checkpoint valid
 * @tag: its stamp is the checkpoint's generation
 * @settled: a generation that every unit has; a unit with only older roots is out of date
 * @journal_start: the sequence number of the first journal block to replay
 * @nr_volumes: how many volumes the checkpoint holds
 * @nr_slots: no map block of the checkpoint is in a slot beyond this many
 * @copies: how many copies of each map block there are: 2, or 1 half-way through an upgrade
 * @list_crcs: the checksums of the blocks that list the volumes
 * @ring_starts: the block of each unit's ring at which replay starts
 *
 * A root of version 1 ends after @nr_volumes.
 */
struct lpns_disk_root {
	struct lpns_disk_tag tag;
	__le64 settled;
	__le64 journal_start;
	__le32 nr_volumes;
	__le32 nr_slots;
	__le32 copies;
	__le32 list_crcs[LPNS_LIST_BLOCKS];
	__le32 ring_starts[LPNS_MAX_UNITS];
};

/**
 * struct lpns_disk_volume - describes a volume
 * @name: the volume's name, padded with 0 if it is shorter
 * @units: the volume's allocation set, as a mask of units
 * @blocks: the volume's size
 * @id: the number by which map blocks and the journal's records name the volume
 * @block_shift: log2 of the block size that guests see: 9 or 12
 * @unused: 0
 * @born: a map block with a lower stamp is of an earlier volume that had this ID
 */
struct lpns_disk_volume {
	char name[LPNS_VOLUME_NAME_BYTES];
	__le64 units;
	__le32 blocks;
	__u8 id;
	__u8 block_shift;
	__le16 unused;
	__le64 born;
};

#define LPNS_LIST_VOLUMES	(LPNS_MAX_VOLUMES / LPNS_LIST_BLOCKS)

/**
 * struct lpns_disk_list - a block of a checkpoint's list of volumes
 * @tag: its stamp is the checkpoint's generation
 * @volumes: the volumes; a block of the kind %LPNS_KIND_VOLUME_V1 has only the first
 */
struct lpns_disk_list {
	struct lpns_disk_tag tag;
	struct lpns_disk_volume volumes[LPNS_LIST_VOLUMES];
};

#define LPNS_MAP_BLOCK_ENTRIES	1019

/**
 * struct lpns_disk_map - a block of a volume's map
 * @tag: its stamp is the generation plus the journal's start of the checkpoint that wrote it
 * @which: the block's number within the map, times 256, plus the volume's ID
 * @places: the place of each of the volume's blocks that this covers, 0, or %LPNS_LOST
 *
 * Generations repeat after a crash, but no two checkpoints give their blocks the same stamp.
 */
struct lpns_disk_map {
	struct lpns_disk_tag tag;
	__le32 which;
	__le32 places[LPNS_MAP_BLOCK_ENTRIES];
};

#define LPNS_TABLE_ENTRIES	1020

/**
 * struct lpns_disk_table - a segment's summary, or a block of a map of version 1
 * @tag: its stamp is the checkpoint's generation in a map, and the segment's number in a summary
 * @entries: in a map, the place of each block; in a summary, the volume's block at each place
 */
struct lpns_disk_table {
	struct lpns_disk_tag tag;
	__le32 entries[LPNS_TABLE_ENTRIES];
};

/**
 * struct lpns_disk_record - one change to a map
 * @volume: the volume's ID
 * @block: the first block that changes
 * @place: that block's new place, with the other blocks after it; or 0 if all are unmapped
 * @count: how many blocks change
 */
struct lpns_disk_record {
	__le32 volume;
	__le32 block;
	__le32 place;
	__le32 count;
};

#define LPNS_BLOCK_RECORDS	254
#define LPNS_RECORD_BLOCKS	1024	/* the largest count of one record */

/**
 * struct lpns_disk_journal - a block of the journal
 * @tag: its stamp is the block's sequence number
 * @durable: every block with a lower sequence number was durable when this block was written
 * @nr_records: how many of @records are in use
 * @settled: the low half of a generation that every unit had by then; 0 in version 1
 * @records: the changes, in the order in which they were made
 */
struct lpns_disk_journal {
	struct lpns_disk_tag tag;
	__le64 durable;
	__le32 nr_records;
	__le32 settled;
	struct lpns_disk_record records[LPNS_BLOCK_RECORDS];
};

#endif /* LPNS_FORMAT_H */

// SPDX-License-Identifier: GPL-2.0
/*
 * Takes an untrusted migration stream apart. No record is passed on before all of it has arrived
 * and has been checked, and the first says whether the destination suits the guest. Only the
 * snapshot in the last record is left to nvme/ to check.
 */
#include <linux/kernel.h>
#include <linux/string.h>

#include "parser.h"

#define refuse(parser, ...) \
	({ snprintf((parser)->why, sizeof((parser)->why), __VA_ARGS__); -EINVAL; })

static int bad_record(struct lpns_parser *parser, const char *how)
{
	return refuse(parser, "the stream is damaged: record %llu %s", parser->records + 1, how);
}

/* Returns how many bytes may come next, and in @to where they go. At the end it returns 0. */
u32 lpns_parser_room(struct lpns_parser *parser, void **to)
{
	struct lpns_record *record = parser->record;

	switch (parser->part) {
	case LPNS_PART_PREAMBLE:
		*to = (u8 *)&parser->preamble + parser->got;
		return sizeof(parser->preamble) - parser->got;
	case LPNS_PART_HEADER:
		*to = (u8 *)&record->header + parser->got;
		return sizeof(record->header) - parser->got;
	case LPNS_PART_TABLE:
		*to = (u8 *)&record->table + parser->got;
		return le32_to_cpu(record->header.table_bytes) - parser->got;
	case LPNS_PART_DATA:
		*to = record->data + parser->got;
		return le32_to_cpu(record->header.data_bytes) - parser->got;
	default:
		return 0;
	}
}

static int check_preamble(struct lpns_parser *parser)
{
	const struct lpns_preamble *preamble = &parser->preamble;

	if (memcmp(preamble->magic, LPNS_STREAM_MAGIC, sizeof(preamble->magic)) ||
	    preamble->reserved)
		return refuse(parser, "the stream is damaged, or does not come from lpns");
	if (!preamble->version || le32_to_cpu(preamble->version) > LPNS_STREAM_VERSION)
		return refuse(parser, "the stream has version %u, and this lpns reads up to version %u; upgrade it",
			      le32_to_cpu(preamble->version), LPNS_STREAM_VERSION);
	return 0;
}

static bool header_fits(const struct lpns_parser *parser, const struct lpns_record_header *header)
{
	u32 table_bytes = le32_to_cpu(header->table_bytes);
	u32 data_bytes = le32_to_cpu(header->data_bytes);
	bool first_version = le32_to_cpu(parser->preamble.version) == 1;

	switch (le32_to_cpu(header->type)) {
	case LPNS_RECORD_LAYOUT:
		return !parser->records && !data_bytes &&
		       table_bytes == (first_version ? offsetof(struct lpns_stream_layout, ids) :
						       sizeof(struct lpns_stream_layout));
	case LPNS_RECORD_EXTENTS:
		return parser->with_disks && table_bytes &&
		       table_bytes <= LPNS_MAX_EXTENTS * sizeof(struct lpns_stream_extent) &&
		       !(table_bytes % sizeof(struct lpns_stream_extent)) &&
		       data_bytes <= LPNS_RECORD_DATA_BYTES;
	case LPNS_RECORD_STATE:
		return parser->records && table_bytes >= lpns_stream_state_bytes(0) &&
		       table_bytes <= lpns_stream_state_bytes(LPNS_MAX_IOS) &&
		       data_bytes <= (first_version ? 0 : LPNS_RECORD_DATA_BYTES) &&
		       !(data_bytes % sizeof(struct lpns_saved_command));
	default:
		return false;
	}
}

static int check_disk(struct lpns_parser *parser, const struct lpns_stream_disk *theirs, u32 nsid)
{
	const struct lpns_ns_info *ours = &parser->disks[nsid - 1];

	if (!theirs->block_shift && !ours->backing)
		return 0;
	if (!theirs->block_shift)
		return refuse(parser, "the source has no namespace %u; remove it here", nsid);
	if (theirs->block_shift < 9 || theirs->block_shift > 12)
		return bad_record(parser, "gives an impossible block size");
	if (!ours->backing)
		return refuse(parser, "the source has a namespace %u of %llu bytes; add one here",
			      nsid, le64_to_cpu(theirs->blocks) << theirs->block_shift);
	if (theirs->block_shift != ours->block_shift)
		return refuse(parser, "namespace %u has blocks of %u bytes at the source and of %u here; add it again with that block size",
			      nsid, 1U << theirs->block_shift, 1U << ours->block_shift);
	if (le64_to_cpu(theirs->blocks) > ours->blocks)
		return refuse(parser, "namespace %u has %llu bytes at the source and %llu here; make it at least as large",
			      nsid, le64_to_cpu(theirs->blocks) << theirs->block_shift,
			      lpns_ns_bytes(ours));
	if (!!theirs->read_only != ours->read_only)
		return refuse(parser, "namespace %u is %s at the source; make it so here", nsid,
			      theirs->read_only ? "read-only" : "writable");
	parser->bytes[nsid - 1] = le64_to_cpu(theirs->blocks) << theirs->block_shift;
	return 0;
}

static int check_layout(struct lpns_parser *parser, struct lpns_stream_layout *layout)
{
	int err = 0;
	u32 nsid;

	if (le32_to_cpu(parser->preamble.version) == 1)
		memset(layout->ids, 0, sizeof(layout->ids));
	if (le32_to_cpu(layout->io_queues) != parser->io_queues)
		return refuse(parser, "the source has %u queues and this controller %u; set queues to the same",
			      le32_to_cpu(layout->io_queues), parser->io_queues);
	for (nsid = 1; nsid <= LPNS_MAX_NAMESPACES && !err; nsid++)
		err = check_disk(parser, &layout->disks[nsid - 1], nsid);
	parser->with_disks = layout->with_disks;
	return err;
}

/* The first pass over a namespace leaves no gap, so nothing that was there before can survive. */
static bool extent_fits(struct lpns_parser *parser, const struct lpns_stream_extent *extent)
{
	u64 offset = le64_to_cpu(extent->offset);
	u32 bytes = le32_to_cpu(extent->bytes), slot = extent->nsid - 1;
	const struct lpns_ns_info *ns;

	if (slot >= LPNS_MAX_NAMESPACES)
		return false;
	ns = &parser->disks[slot];
	if (!lpns_is_carried(ns, true) || offset > parser->covered[slot] || !bytes ||
	    bytes > LPNS_MAX_ZERO_BYTES || offset + bytes > parser->bytes[slot] ||
	    offset % LPNS_STREAM_BLOCK_BYTES || bytes & (BIT(ns->block_shift) - 1))
		return false;
	parser->covered[slot] = max_t(u64, parser->covered[slot], offset + bytes);
	return true;
}

static int check_extents(struct lpns_parser *parser, const struct lpns_record *record)
{
	u32 nr = le32_to_cpu(record->header.table_bytes) / sizeof(struct lpns_stream_extent), i;
	u64 data_bytes = 0;

	for (i = 0; i < nr; i++) {
		const struct lpns_stream_extent *extent = &record->table.extents[i];

		if (!extent_fits(parser, extent))
			return bad_record(parser, "has data for an impossible place");
		if (!extent->zero)
			data_bytes += round_up(le32_to_cpu(extent->bytes), LPNS_STREAM_BLOCK_BYTES);
	}
	if (data_bytes != le32_to_cpu(record->header.data_bytes))
		return bad_record(parser, "has the wrong amount of data");
	return 0;
}

static int check_state(struct lpns_parser *parser, const struct lpns_record *record)
{
	u32 nr_commands = le32_to_cpu(record->table.state.snapshot.nr_commands), slot;

	if (nr_commands > LPNS_MAX_IOS ||
	    lpns_stream_state_bytes(nr_commands) != le32_to_cpu(record->header.table_bytes))
		return bad_record(parser, "has the wrong number of commands");
	for (slot = 0; slot < LPNS_MAX_NAMESPACES; slot++)
		if (lpns_is_carried(&parser->disks[slot], parser->with_disks) &&
		    parser->covered[slot] != parser->bytes[slot])
			return refuse(parser, "the stream is damaged: it ends without all of namespace %u",
				      slot + 1);
	return 0;
}

static int accept_record(struct lpns_parser *parser)
{
	struct lpns_record *record = parser->record;
	u32 type = le32_to_cpu(record->header.type);
	int err;

	if (lpns_record_crc(record, parser->crc) != le32_to_cpu(record->header.crc))
		return bad_record(parser, "has a wrong checksum");
	err = type == LPNS_RECORD_LAYOUT ? check_layout(parser, &record->table.layout) :
	      type == LPNS_RECORD_EXTENTS ? check_extents(parser, record) :
					    check_state(parser, record);
	if (err)
		return err;
	parser->crc = le32_to_cpu(record->header.crc);
	parser->records++;
	parser->part = type == LPNS_RECORD_STATE ? LPNS_PART_NONE : LPNS_PART_HEADER;
	return type;
}

/*
 * The caller has put @bytes where lpns_parser_room() said. Returns 0 if more is needed, the type of
 * the record if a sound one is now complete, or -EINVAL with the cause in @parser->why. After an
 * error the parser is of no further use.
 */
int lpns_parser_took(struct lpns_parser *parser, u32 bytes)
{
	const struct lpns_record_header *header = &parser->record->header;
	void *to;

	parser->got += bytes;
	if (lpns_parser_room(parser, &to))
		return 0;
	parser->got = 0;
	switch (parser->part++) {
	case LPNS_PART_PREAMBLE:
		return check_preamble(parser);
	case LPNS_PART_HEADER:
		return header_fits(parser, header) ? 0 :
		       bad_record(parser, "has an impossible header");
	case LPNS_PART_TABLE:
		return header->data_bytes ? 0 : accept_record(parser);
	default:
		return accept_record(parser);
	}
}

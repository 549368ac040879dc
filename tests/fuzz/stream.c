// SPDX-License-Identifier: GPL-2.0
/*
 * Fuzzes the parser of the migration stream. The input describes records, which mostly get a right
 * checksum, since a random one would end every run. controller.c fuzzes the snapshot in the last.
 */
#include "../../drivers/lpns/migration/parser.h"
#include "input.h"

#define QUEUES	4
#define SECTORS	100

struct lpns_backing {
	bool written[SECTORS];
};

static struct lpns_backing backings[3];
static const struct lpns_ns_info disks[LPNS_MAX_NAMESPACES] = {
	[0] = { .backing = &backings[0], .blocks = SECTORS, .block_shift = 9 },
	[1] = { .backing = &backings[1], .blocks = 3, .block_shift = 12 },
	[15] = { .backing = &backings[2], .blocks = 8, .block_shift = 9, .read_only = true },
};

static struct lpns_record sent, received;
static struct lpns_parser parser;

/* Abort unless each extent lies within a writable namespace, and its data within the record. */
static void apply_extents(void)
{
	const struct lpns_stream_extent *extent = received.table.extents;
	u64 data_bytes = 0;

	for (u32 nr = received.header.table_bytes / sizeof(*extent); nr--; extent++) {
		const struct lpns_ns_info *ns = &disks[extent->nsid - 1];

		assert(ns->backing && !ns->read_only && extent->offset < lpns_ns_bytes(ns));
		assert(extent->bytes <= lpns_ns_bytes(ns) - extent->offset);
		assert(!((extent->offset | extent->bytes) % BIT(ns->block_shift)));
		memset(ns->backing->written + extent->offset / 512, true, extent->bytes / 512);
		data_bytes += extent->zero ? 0 : round_up(extent->bytes, LPNS_STREAM_BLOCK_BYTES);
	}
	assert(data_bytes == received.header.data_bytes && data_bytes <= sizeof(received.data));
}

static void check_end(void)
{
	assert(received.table.state.snapshot.nr_commands <= LPNS_MAX_IOS);
	for (int slot = 0; slot < 2 && parser.with_disks; slot++)
		assert(!memchr(backings[slot].written, false, parser.bytes[slot] / 512));
}

/* Returns false once the stream has been refused, or has ended. */
static bool feed(const void *from, size_t left, u32 piece)
{
	while (left) {
		void *to;
		u32 bytes = min_t(size_t, min(lpns_parser_room(&parser, &to), piece), left);
		int ret;

		if (!bytes)
			return false;
		memcpy(to, from, bytes);
		from += bytes;
		left -= bytes;
		ret = lpns_parser_took(&parser, bytes);
		assert((ret < 0) == !!parser.why[0]);
		if (ret < 0)
			return false;
		if (ret == LPNS_RECORD_EXTENTS)
			apply_extents();
		if (ret == LPNS_RECORD_STATE)
			check_end();
	}
	return true;
}

static void make_layout(struct input *input)
{
	sent.table.layout = (struct lpns_stream_layout){ !take(input, 1), QUEUES };
	for (int slot = 0; slot < LPNS_MAX_NAMESPACES; slot++)
		sent.table.layout.disks[slot] = (struct lpns_stream_disk){
			disks[slot].blocks, disks[slot].block_shift, disks[slot].read_only };
	sent.header.table_bytes = sizeof(sent.table.layout);
}

static void make_extents(struct input *input)
{
	u32 nr = 1 + take(input, 1) % 4;

	for (u32 i = 0; i < nr; i++) {
		struct lpns_stream_extent *extent = &sent.table.extents[i];
		u8 how = take(input, 1);

		*extent = (struct lpns_stream_extent){ .nsid = 1 + how % 16, .zero = how >> 7 };
		extent->offset = take(input, 1) * LPNS_STREAM_BLOCK_BYTES;
		extent->bytes = take(input, 1) * 512;
		if (!extent->zero)
			sent.header.data_bytes += round_up(extent->bytes, LPNS_STREAM_BLOCK_BYTES);
	}
	sent.header.table_bytes = nr * sizeof(sent.table.extents[0]);
}

static void make_record(struct input *input, u8 how, u32 *crc)
{
	struct lpns_record_header *header = &sent.header;

	*header = (struct lpns_record_header){ .type = 1 + how % 3 };
	if (header->type == LPNS_RECORD_LAYOUT) {
		make_layout(input);
	} else if (header->type == LPNS_RECORD_EXTENTS) {
		make_extents(input);
	} else {
		memset(&sent.table.state, 0, sizeof(sent.table.state));
		sent.table.state.snapshot.nr_commands = take(input, 1);
		header->table_bytes =
			lpns_stream_state_bytes(sent.table.state.snapshot.nr_commands);
		header->data_bytes = how / 4 % 4 * sizeof(struct lpns_saved_command);
	}
	for (int edits = how >> 5 & 3; edits; edits--) {
		u32 at = take(input, 2) % header->table_bytes;

		((u8 *)&sent.table)[at] = take(input, 1);
	}
	*crc = lpns_record_crc(&sent, *crc);
	header->crc = *crc;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t bytes)
{
	struct lpns_preamble preamble = { LPNS_STREAM_MAGIC, LPNS_STREAM_VERSION };
	struct input input = { data, bytes };
	u32 piece = 1U << take(&input, 1) % 20, crc = 0;
	bool going;

	memset(backings, 0, sizeof(backings));
	parser = (struct lpns_parser){ .disks = disks, .io_queues = QUEUES, .record = &received };
	going = feed(&preamble, sizeof(preamble), piece);
	while (going && input.left) {
		struct lpns_record_header header;
		u8 how = take(&input, 1);

		make_record(&input, how, &crc);
		header = sent.header;
		if (how & 0x80)
			take_bytes(&input, (u8 *)&header + how % 4 * sizeof(u32), sizeof(u32));
		going = feed(&header, sizeof(header), piece) &&
			feed(&sent.table, sent.header.table_bytes, max(piece, 61U)) &&
			feed(sent.data, sent.header.data_bytes, max(piece, 4001U));
	}
	return 0;
}

/* SPDX-License-Identifier: GPL-2.0 */
/* Takes an untrusted migration stream apart. It does no I/O, so that it can be fuzzed. */
#ifndef LPNS_VFIO_PARSER_H
#define LPNS_VFIO_PARSER_H

#include "stream.h"

enum lpns_stream_part {
	LPNS_PART_PREAMBLE,
	LPNS_PART_HEADER,
	LPNS_PART_TABLE,
	LPNS_PART_DATA,
	LPNS_PART_NONE,		/* the stream has ended */
};

/**
 * struct lpns_parser - how far a stream has been read; the caller sets the first three members
 * @disks: the destination's namespaces, by NSID - 1
 * @io_queues: the number of I/O queues that the destination offers
 * @record: receives each record in turn
 * @preamble: receives the preamble
 * @part: the part that the next byte belongs to
 * @got: how many bytes of that part have come
 * @records: how many records have been accepted
 * @crc: the CRC of the last of those
 * @with_disks: the stream carries the data of the writable namespaces
 * @bytes: the size of each namespace at the source, which may be less than it is here
 * @covered: up to which byte the stream has given all of each namespace
 * @why: after a failure, its cause as a sentence for the operator
 */
struct lpns_parser {
	const struct lpns_ns_info *disks;
	u32 io_queues;
	struct lpns_record *record;

	struct lpns_preamble preamble;
	enum lpns_stream_part part;
	u32 got;
	u64 records;
	u32 crc;
	bool with_disks;
	u64 bytes[LPNS_MAX_NAMESPACES];
	u64 covered[LPNS_MAX_NAMESPACES];
	char why[200];
};

u32 lpns_parser_room(struct lpns_parser *parser, void **to);
int lpns_parser_took(struct lpns_parser *parser, u32 bytes);

#endif /* LPNS_VFIO_PARSER_H */

// SPDX-License-Identifier: GPL-2.0
/*
 * Writes the journal. Each unit has a ring for it, and each commit goes to the rings of two units.
 * Any two will do, since replay merges the rings by sequence number, so the journal can keep off
 * the units of latency tenants.
 *
 * Data never overwrites data that a durable map names. A write's record is made when the write has
 * ended, and a commit is
 *
 *	flush the data -> write the records -> flush the records
 *
 * so whatever survives of the journal after a power cut names only data that survived too.
 */
#include <linux/bitops.h>
#include <linux/kernel.h>
#include <linux/string.h>

#include "metadata.h"

/*
 * The rings count as full while they can still take this many commits. One commit can lower the
 * count by two, and the records that are waiting by then need another.
 */
#define KEPT_COMMITS	2

static struct lpns_disk_record *record_at(const struct lpns_records *records, u32 index)
{
	return &records->blocks[index / LPNS_BLOCK_RECORDS].records[index % LPNS_BLOCK_RECORDS];
}

/*
 * Lengthens the record @last if the new blocks and places follow its own. Returns whether it did.
 */
static bool ring_extend(struct lpns_disk_record *last, u32 id, u32 block, u32 place, u32 count)
{
	u32 had = le32_to_cpu(last->count);

	if (le32_to_cpu(last->volume) != id || le32_to_cpu(last->block) + had != block || !place ||
	    !last->place || le32_to_cpu(last->place) + had != place)
		return false;
	last->count = cpu_to_le32(had + count);
	return true;
}

/*
 * Records that @count blocks of @volume from @block on are now at consecutive places from @place
 * on, or are unmapped if @place is 0. There must be room for another record. This does not sleep.
 */
void lpns_records_add(struct lpns_records *records, const struct lpns_space *space,
		      const struct lpns_volume *volume, u32 block, u32 place, u32 count)
{
	if (records->nr &&
	    ring_extend(record_at(records, records->nr - 1), volume->id, block, place, count))
		return;
	*record_at(records, records->nr++) = (struct lpns_disk_record){
		.volume = cpu_to_le32(volume->id),
		.block = cpu_to_le32(block),
		.place = cpu_to_le32(place),
		.count = cpu_to_le32(count),
	};
	if (place)
		records->touched |= BIT_ULL(lpns_segment_at(space, place)->unit);
}

static u32 room_on(const struct lpns_metadata *metadata, u32 unit)
{
	return lpns_ring_blocks(metadata->geo) -
	       (metadata->rings.heads[unit] - metadata->start.heads[unit]);
}

/* Returns whether the rings may take no records but those that are waiting already. */
bool lpns_rings_are_full(const struct lpns_metadata *metadata)
{
	u32 sum = 0, most = 0, unit;

	for (unit = 0; unit < metadata->geo->nr_units; unit++) {
		u32 commits = room_on(metadata, unit) / LPNS_COMMIT_BLOCKS;

		sum += commits;
		most = max(most, commits);
	}
	return min(sum / 2, sum - most) <= KEPT_COMMITS;
}

/* Returns how full the rings are that commits go to while they can keep off the units in @avoid. */
u32 lpns_rings_used_percent(const struct lpns_metadata *metadata, u64 avoid)
{
	u64 all = lpns_all_units(metadata->geo->nr_units);
	u64 units = hweight64(all & ~avoid) < 2 ? all : all & ~avoid;
	u32 size = hweight64(units) * lpns_ring_blocks(metadata->geo), room = 0;

	if (lpns_rings_are_full(metadata))
		return 100;
	for (; units; units &= units - 1)
		room += room_on(metadata, __ffs64(units));
	return 100 * (size - room) / size;
}

/* Returns the best of @units for @count blocks: not in @avoid if possible, with the most room. */
static u32 choose_ring(const struct lpns_metadata *metadata, u64 units, u64 avoid, u32 count)
{
	u32 best = LPNS_MAX_UNITS;
	u64 best_merit = 0;

	for (; units; units &= units - 1) {
		u32 unit = __ffs64(units), room = room_on(metadata, unit);
		u64 merit = room + (avoid & BIT_ULL(unit) ? 0 : BIT_ULL(32));

		if (room >= count && merit > best_merit) {
			best = unit;
			best_merit = merit;
		}
	}
	return best;
}

/*
 * After a failed write the ring moves on, to get past a bad sector. But replay passes over only a
 * short gap, so a ring that keeps failing is tried at the same place until the next checkpoint.
 */
static void move_head(struct lpns_metadata *metadata, u32 unit, u32 count, bool written)
{
	u64 *head = &metadata->rings.heads[unit];
	u64 gap_start = max(metadata->written_to[unit], metadata->start.heads[unit]);

	*head = written ? *head + count : min(*head + count, gap_start + LPNS_COMMIT_BLOCKS);
	if (written)
		metadata->written_to[unit] = *head;
}

static int ring_append(struct lpns_metadata *metadata, u32 unit, void *blocks, u32 count)
{
	const struct lpns_geometry *geo = metadata->geo;
	u32 at = metadata->rings.heads[unit] % lpns_ring_blocks(geo);
	u32 before_end = min(count, lpns_ring_blocks(geo) - at);
	struct lpns_spot spot = { unit, lpns_area_start(geo, LPNS_JOURNAL_AREA) + at };
	int err = metadata->write(metadata, spot, before_end, blocks);

	spot.block -= at;
	if (!err && count > before_end)
		err = metadata->write(metadata, spot, count - before_end,
				      lpns_block_in(blocks, before_end));
	move_head(metadata, unit, count, !err);
	return err;
}

/* Writes and flushes two copies of @count sealed blocks, or one if only one ring takes them. */
static int write_twice(struct lpns_metadata *metadata, void *blocks, u32 count, u64 avoid)
{
	u64 untried = lpns_all_units(metadata->geo->nr_units), written = 0;
	int err = -ENOSPC;

	while (hweight64(written) < 2) {
		u32 unit = choose_ring(metadata, untried, avoid, count);

		if (unit == LPNS_MAX_UNITS)
			break;
		untried &= ~BIT_ULL(unit);
		err = ring_append(metadata, unit, blocks, count);
		written |= err ? 0 : BIT_ULL(unit);
		metadata->failed_writes += !!err;
	}
	return written ? metadata->flush(metadata, written) : err;
}

/*
 * Makes @records and the data that they name durable, and empties @records. With no records this
 * writes one empty block, which states that the commit before it was durable. It keeps off the
 * units in @avoid if it can. The volumes of the records must still be in @space.
 */
int lpns_records_commit(struct lpns_records *records, struct lpns_metadata *metadata,
			struct lpns_space *space, u64 avoid)
{
	u32 nr = DIV_ROUND_UP(records->nr, LPNS_BLOCK_RECORDS) ?: 1, i;
	int err;

	for (i = 0; i < records->nr; i++) {
		const struct lpns_disk_record *record = record_at(records, i);

		lpns_mark_changed(space->volumes[le32_to_cpu(record->volume)],
				  le32_to_cpu(record->block), le32_to_cpu(record->count));
	}
	for (i = 0; i < nr; i++) {
		struct lpns_disk_journal *block = &records->blocks[i];

		block->durable = cpu_to_le64(metadata->rings.sequence);
		block->nr_records = cpu_to_le32(min_t(u32, records->nr - i * LPNS_BLOCK_RECORDS,
						      LPNS_BLOCK_RECORDS));
		block->settled = cpu_to_le32(metadata->settled);
		lpns_seal(metadata->geo, block, LPNS_KIND_JOURNAL, metadata->rings.sequence + i);
	}
	err = metadata->flush(metadata, records->touched) ?:
	      write_twice(metadata, records->blocks, nr, avoid);
	metadata->rings.sequence += nr;
	memset(records->blocks, 0, nr * sizeof(*records->blocks));
	records->nr = 0;
	records->touched = 0;
	return err;
}

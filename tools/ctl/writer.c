// SPDX-License-Identifier: GPL-2.0
/* Changes the volumes on UPI units that are not assembled; units.h says how. */
#include "units.h"

int writer_start(struct writer *writer, struct units *units)
{
	writer->units = units;
	writer->records.blocks = writer->journal;
	units->metadata.checkpoint.batch = writer->batch;
	return lpns_metadata_take_over(&units->metadata, &units->space);
}

static int write_summaries(struct writer *writer)
{
	struct lpns_space *space = &writer->units->space;
	int err = 0;

	while (!err && !list_empty(&space->closing)) {
		struct lpns_head *head = list_first_entry(&space->closing, struct lpns_head, node);

		lpns_summary_make(space, head, &writer->block);
		err = units_write(writer->units, head->segment << space->geo.segment_shift,
				  &writer->block);
		lpns_head_closed(space, head);
	}
	return err;
}

int writer_commit(struct writer *writer)
{
	struct lpns_metadata *metadata = &writer->units->metadata;
	struct lpns_space *space = &writer->units->space;
	int err = writer->records.nr ?
		  lpns_records_commit(&writer->records, metadata, space, 0) : 0;

	if (err)
		return err;
	for (u32 number = lpns_take_dying(space), next; number != LPNS_NO_SEGMENT; number = next) {
		next = space->segments[number].next;
		lpns_segment_free(space, number);
	}
	if (lpns_rings_used_percent(metadata, 0) >= LPNS_CHECKPOINT_PERCENT)
		return lpns_checkpoint_take(metadata, space);
	return 0;
}

static int checkpoint(struct writer *writer)
{
	return writer_commit(writer) ?:
	       lpns_checkpoint_take(&writer->units->metadata, &writer->units->space);
}

static int land(struct writer *writer, struct lpns_volume *volume, u32 block, u32 place,
		const void *data)
{
	int err = units_write(writer->units, place, data);

	if (err)
		return err;
	lpns_place_written(&writer->units->space, volume, block, place);
	lpns_records_add(&writer->records, &writer->units->space, volume, block, place, 1);
	return writer->records.nr == LPNS_COMMIT_RECORDS ? writer_commit(writer) : 0;
}

static int move(struct writer *writer, u32 offset)
{
	struct lpns_contents *victim = &writer->victim;
	u32 block = victim->blocks[offset], count = 1, place;
	int err = write_summaries(writer);

	if (err || !units_read(writer->units, victim->start + offset, 1, &writer->block))
		return err ?: -EIO;
	place = lpns_take_relocation(&writer->units->space, victim->volume, &block, &count);
	return place ? land(writer, victim->volume, block, place, &writer->block) : -ENOSPC;
}

static int collect(struct writer *writer, u32 segment)
{
	struct lpns_space *space = &writer->units->space;
	struct lpns_contents *victim = &writer->victim;
	int err = 0;

	lpns_contents_init(victim, space, segment);
	if (!units_read(writer->units, victim->start, 1, &writer->block) ||
	    !lpns_is_sealed(&space->geo, &writer->block, LPNS_KIND_SUMMARY) ||
	    !lpns_contents_read(victim, space, &writer->block))
		lpns_contents_search(victim, space);
	for (u32 offset = 1; offset <= lpns_segment_blocks(space) && !err; offset++)
		if (lpns_contents_valid_at(victim, offset))
			err = move(writer, offset);
	return err;
}

/* Works until @volume, whose write has found no place, has been given a segment. */
static int make_room(struct writer *writer, const struct lpns_volume *volume)
{
	struct lpns_space *space = &writer->units->space;
	u32 searched = 0, segment;
	int err = 0;

	while (!err && volume->hungry) {
		err = write_summaries(writer);
		if (!err && space->first_dying != LPNS_NO_SEGMENT)
			err = writer_commit(writer);
		if (err || !volume->hungry)
			break;
		segment = lpns_pick_victim(space);
		searched = segment == LPNS_NO_SEGMENT ? searched + lpns_victim_sample(space) : 0;
		if (segment != LPNS_NO_SEGMENT)
			err = collect(writer, segment);
		else if (searched > 4 * space->geo.segments)
			err = -ENOSPC;
	}
	return err;
}

int writer_put(struct writer *writer, struct lpns_volume *volume, u32 block, u32 count,
	       const void *data)
{
	int err = 0;

	for (u32 done = 0; done < count && !err;) {
		u32 run = count - done, place;

		err = write_summaries(writer);
		while (!err && !(place = lpns_take_places(&writer->units->space, volume,
							  block + done, &run)))
			err = make_room(writer, volume);
		if (err)
			break;
		volume->writes_in_flight--;
		for (; run && !err; run--, done++)
			err = land(writer, volume, block + done, place++, data + bytes_of(done));
	}
	return err;
}

int writer_add(struct writer *writer, struct lpns_volume *volume)
{
	struct lpns_space *space = &writer->units->space;
	LIST_HEAD(heads);

	volume->id = lpns_space_free_id(space);
	lpns_space_add(space, volume);
	if (lpns_space_make_heads(space, space->nr_volumes, &heads))
		return -ENOMEM;
	lpns_space_add_heads(space, &heads);
	lpns_space_lay_out(space);
	return checkpoint(writer);
}

int writer_rename(struct writer *writer, struct lpns_volume *volume, const char *name)
{
	int err = writer_commit(writer);

	memset(volume->name, 0, sizeof(volume->name));
	memcpy(volume->name, name, strnlen(name, LPNS_VOLUME_NAME_BYTES));
	return err ?: checkpoint(writer);
}

int writer_remove(struct writer *writer, struct lpns_volume *volume)
{
	struct lpns_space *space = &writer->units->space;
	int err;

	volume->hidden = true;
	lpns_close_heads(space, volume, U64_MAX);
	err = write_summaries(writer) ?: writer_commit(writer);
	volume->unlisted = true;
	err = err ?: checkpoint(writer);
	if (err)
		return err;
	for (u32 number = 0; number < lpns_nr_segments(space); number++)
		if (space->segments[number].valid && space->segments[number].volume == volume->id)
			lpns_segment_orphaned(space, number);
	lpns_space_remove(space, volume);
	lpns_space_lay_out(space);
	lpns_volume_free(volume);
	return 0;
}

int writer_stop(struct writer *writer)
{
	struct lpns_space *space = &writer->units->space;
	struct lpns_volume *volume;

	lpns_for_each_volume(volume, space)
		lpns_close_heads(space, volume, U64_MAX);
	return write_summaries(writer) ?: writer_commit(writer) ?:
	       lpns_records_commit(&writer->records, &writer->units->metadata, space, 0);
}

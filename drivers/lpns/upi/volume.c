// SPDX-License-Identifier: GPL-2.0
/*
 * Adds, grows, renames and removes volumes. The journal has no records for these changes: a
 * checkpoint makes each durable, and only then do guests see the new size or other volumes get the
 * space.
 */
#include "../lpns.h"
#include "store.h"

/* How many segments orphan_segments() looks at in one hold of the store's lock. */
#define ORPHAN_BATCH	1024

/* Returns -EROFS if a failed write or flush has made the store read-only. */
int lpns_store_check_writable(const struct lpns_store *store)
{
	if (lpns_store_is_degraded(store))
		return lpns_refuse(-EROFS,
				   "%s: a unit is missing, so volumes cannot be changed; bring it back or replace it",
				   store->who);
	if (READ_ONCE(store->error))
		return lpns_refuse(-EROFS,
				   "%s: a unit has failed, so volumes cannot be changed; disassemble the units and assemble them again",
				   store->who);
	return 0;
}

static int check_size(struct lpns_store *store, const struct lpns_volume *volume, const char *name,
		      u64 bytes)
{
	u64 room = (u64)lpns_space_room_for(&store->space, volume) << LPNS_BLOCK_SHIFT;
	int err = lpns_store_check_writable(store);

	if (err)
		return err;
	if (!bytes || !IS_ALIGNED(bytes, LPNS_BLOCK_BYTES))
		return lpns_refuse(-EINVAL, "%s: the size of volume %s must be a multiple of 4K",
				   store->who, name);
	if (bytes > room)
		return lpns_refuse(-ENOSPC,
				   "%s: volume %s can have at most %llu bytes; ask for less, or remove another volume",
				   store->who, name, room);
	return 0;
}

static void remove_and_free(struct lpns_store *store, struct lpns_volume *volume)
{
	spin_lock(&store->lock);
	lpns_space_remove(&store->space, volume);
	lpns_space_lay_out(&store->space);
	lpns_store_unlock(store);
	lpns_volume_free(volume);
}

/* Returns the new volume once it is durable, or an ERR_PTR(). Its blocks read as zeroes. */
struct lpns_volume *lpns_volume_add(struct lpns_store *store, const char *name, u64 bytes,
				    u8 block_shift)
{
	struct lpns_space *space = &store->space;
	struct lpns_volume *volume;
	LIST_HEAD(heads);
	u32 id = lpns_space_free_id(space);
	int err;

	if (lpns_space_find(space, name))
		return ERR_PTR(lpns_refuse(-EEXIST,
					   "%s: there is a volume %s already; choose another name",
					   store->who, name));
	if (id == LPNS_MAX_VOLUMES)
		return ERR_PTR(lpns_refuse(-ENOSPC,
					   "%s: there can be at most %d volumes; remove one first",
					   store->who, LPNS_MAX_VOLUMES));
	err = check_size(store, NULL, name, bytes);
	if (err)
		return ERR_PTR(err);

	volume = lpns_volume_make(name, bytes >> LPNS_BLOCK_SHIFT, block_shift);
	if (!volume || lpns_space_make_heads(space, space->nr_volumes + 1, &heads)) {
		lpns_volume_free(volume);
		return ERR_PTR(lpns_refuse(-ENOMEM,
					   "%s: no memory for the map of volume %s; free some, or ask for a smaller volume",
					   store->who, name));
	}
	volume->id = id;
	spin_lock(&store->lock);
	lpns_space_add_heads(space, &heads);
	lpns_space_add(space, volume);
	lpns_space_lay_out(space);
	lpns_store_unlock(store);

	err = lpns_journal_checkpoint(store);
	if (!err)
		return volume;
	remove_and_free(store, volume);
	return ERR_PTR(err);
}

/* Grows @volume to @bytes. A guest may be using the volume meanwhile. */
int lpns_volume_grow(struct lpns_store *store, struct lpns_volume *volume, u64 bytes)
{
	int err = check_size(store, volume, volume->name, bytes);
	u32 blocks = bytes >> LPNS_BLOCK_SHIFT;

	if (err || blocks == volume->blocks)
		return err;
	if (blocks < volume->blocks)
		return lpns_refuse(-EINVAL,
				   "%s: volume %s has %llu bytes, and cannot shrink; give a larger size",
				   store->who, volume->name,
				   (u64)volume->blocks << LPNS_BLOCK_SHIFT);
	if (lpns_volume_extend_map(volume, blocks))
		return lpns_refuse(-ENOMEM,
				   "%s: no memory for the map of volume %s; free some, or ask for a smaller volume",
				   store->who, volume->name);

	spin_lock(&store->lock);
	lpns_space_resize(&store->space, volume, blocks);
	spin_unlock(&store->lock);
	err = lpns_journal_checkpoint(store);
	if (err)
		return err;
	/* Whoever sees the size must see the map's new pages. */
	smp_store_release(&volume->offered_blocks, blocks);
	return 0;
}

/*
 * Gives @volume a @name that no other has. This fails only if the store has failed, and the volume
 * may then have either name when the units are assembled again.
 */
int lpns_volume_rename(struct lpns_store *store, struct lpns_volume *volume, const char *name)
{
	spin_lock(&store->lock);
	strscpy_pad(volume->name, name, sizeof(volume->name));
	spin_unlock(&store->lock);
	return lpns_journal_checkpoint(store);
}

/* Marks every segment of a removed volume as empty, so that the next commit frees it. */
static void orphan_segments(struct lpns_store *store, const struct lpns_volume *volume)
{
	struct lpns_space *space = &store->space;
	u32 number = 0;

	while (number < lpns_nr_segments(space)) {
		spin_lock(&store->lock);
		do {
			if (space->segments[number].valid &&
			    space->segments[number].volume == volume->id)
				lpns_segment_orphaned(space, number);
		} while (++number < lpns_nr_segments(space) && number % ORPHAN_BATCH);
		lpns_store_unlock(store);
		cond_resched();
	}
}

/*
 * Removes and frees @volume, which no namespace may still use. This fails only if the store has
 * failed, and the volume may then be there or not when the units are assembled again.
 */
int lpns_volume_remove(struct lpns_store *store, struct lpns_volume *volume)
{
	int err;

	lpns_collector_pause(store);
	spin_lock(&store->lock);
	volume->hidden = true;
	lpns_close_heads(&store->space, volume, U64_MAX);
	lpns_store_unlock(store);
	lpns_collector_resume(store);

	err = lpns_journal_checkpoint(store);
	if (err)
		return err;
	orphan_segments(store, volume);
	remove_and_free(store, volume);
	return 0;
}

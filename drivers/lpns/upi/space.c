// SPDX-License-Identifier: GPL-2.0
/*
 * Creates a space, adds and removes its volumes, and applies changes of their allocation sets.
 *
 * A volume is charged for as many segments as it would fill, and for two that it may have open.
 * The segments that no volume can reserve cover all other open segments and the collector's
 * reserve. So whenever a write waits for space, some closed segment has a dead block, and
 * collecting gains space.
 */
#include <linux/gcd.h>
#include <linux/kernel.h>
#include <linux/math64.h>
#include <linux/string.h>

#include "space.h"

/* Additional heads, so that writes can go on while the summaries of full segments are written. */
#define CLOSING_HEADS		32

/* The collector keeps 1/LOW_FRACTION of the spare segments free, within limits for each unit. */
#define LOW_FRACTION		8
#define MIN_LOW			2
#define MAX_LOW			64

/* A write moves on to the next unit after this many blocks: one page of the UPI paper's chips. */
#define MAX_RUN_BLOCKS		4

/* A segment's count of reads is halved once in this many periods. */
#define FADE_PERIODS		64

/*
 * Returns a step that visits each of @segments once, and spreads any run of visits over all of
 * them. Neighbours tend to be of one age, so a sample of neighbours may hold only cold data.
 */
static u32 sample_step_for(u32 segments)
{
	u32 step = div_u64(segments * 618ULL, 1000) + 1;

	while (gcd(step, segments) != 1)
		step++;
	return step;
}

/* Every segment starts out dying. The caller then frees each, or gives it to a volume. */
int lpns_space_init(struct lpns_space *space, const struct lpns_geometry *geo)
{
	u32 all = geo->nr_units * geo->segments, i;

	memset(space, 0, sizeof(*space));
	space->geo = *geo;
	lpns_settings_reset(lpns_upi_table, &space->allocation.settings);
	space->allocation.nr_units = geo->nr_units;
	space->max_run_blocks = MAX_RUN_BLOCKS;
	space->low = clamp_t(u32, (all - geo->capacity) / LOW_FRACTION / geo->nr_units, MIN_LOW,
			     MAX_LOW);
	space->sample_step = sample_step_for(geo->segments);
	space->first_dying = LPNS_NO_SEGMENT;
	space->dying = all;
	INIT_LIST_HEAD(&space->allocation.allocation_sets);
	INIT_LIST_HEAD(&space->spare_heads);
	INIT_LIST_HEAD(&space->closing);

	space->segments = kvcalloc(all, sizeof(*space->segments), LPNS_GFP_LARGE);
	if (!space->segments)
		return -ENOMEM;
	for (i = 0; i < all; i++) {
		space->segments[i].unit = i / geo->segments;
		space->segments[i].state = LPNS_SEGMENT_DYING;
	}
	for (i = 0; i < geo->nr_units; i++)
		space->units[i].dying = geo->segments;
	return 0;
}

static void free_heads(struct list_head *heads)
{
	while (!list_empty(heads)) {
		struct lpns_head *head = list_first_entry(heads, struct lpns_head, node);

		list_del(&head->node);
		kfree(head);
	}
}

/*
 * Frees the volumes too. @space may also be all zeroes, or one for which lpns_space_init() failed.
 */
void lpns_space_exit(struct lpns_space *space)
{
	unsigned int id;

	if (!space->segments)
		return;
	for (id = 0; id < LPNS_MAX_VOLUMES; id++)
		lpns_volume_free(space->volumes[id]);
	free_heads(&space->closing);
	free_heads(&space->spare_heads);
	kvfree(space->segments);
	space->segments = NULL;
}

/*
 * Allocates, onto @heads, the heads that @space lacks for @nr_volumes volumes, so that pollers
 * never have to allocate one. The caller passes them to lpns_space_add_heads() under its lock.
 */
int lpns_space_make_heads(const struct lpns_space *space, u32 nr_volumes, struct list_head *heads)
{
	u32 wanted = lpns_max_extra_heads(space) + CLOSING_HEADS + LPNS_OPEN_SEGMENTS * nr_volumes,
	    nr;

	for (nr = space->nr_heads; nr < wanted; nr++) {
		struct lpns_head *head;

		head = kzalloc(struct_size(head, blocks, lpns_segment_blocks(space)), GFP_KERNEL);
		if (!head) {
			free_heads(heads);
			return -ENOMEM;
		}
		list_add_tail(&head->node, heads);
	}
	return 0;
}

void lpns_space_add_heads(struct lpns_space *space, struct list_head *heads)
{
	for (; !list_empty(heads); space->nr_heads++)
		list_move_tail(heads->next, &space->spare_heads);
}

/* Makes room in the map of @volume for @blocks, which leaves its size as it is. */
int lpns_volume_extend_map(struct lpns_volume *volume, u32 blocks)
{
	return lpns_map_grow(&volume->map, blocks) ?:
	       lpns_map_grow(&volume->stored, lpns_map_blocks(blocks));
}

/*
 * Allocates a volume that is not in any space yet, or returns NULL. @name need not be terminated
 * if it has LPNS_VOLUME_NAME_BYTES characters.
 */
struct lpns_volume *lpns_volume_make(const char *name, u32 blocks, u8 block_shift)
{
	struct lpns_volume *volume = kzalloc(sizeof(*volume), GFP_KERNEL);

	if (!volume)
		return NULL;
	memcpy(volume->name, name, strnlen(name, LPNS_VOLUME_NAME_BYTES));
	volume->block_shift = block_shift;
	volume->blocks = blocks;
	volume->offered_blocks = blocks;
	volume->allocation_set.exponent = 1;
	volume->allocation_set.utility = LPNS_ONE;
	if (!lpns_volume_extend_map(volume, blocks))
		return volume;
	lpns_volume_free(volume);
	return NULL;
}

void lpns_volume_free(struct lpns_volume *volume)
{
	unsigned int unit;

	if (!volume)
		return;
	for (unit = 0; unit < LPNS_MAX_UNITS; unit++) {
		kfree(volume->written.heads[unit]);
		kfree(volume->moved.heads[unit]);
	}
	lpns_map_free(&volume->map);
	lpns_map_free(&volume->stored);
	kfree(volume);
}

/* Returns how many segments a volume of @blocks blocks reserves. */
static u32 space_charge(const struct lpns_space *space, u32 blocks)
{
	return (blocks - 1) / lpns_segment_blocks(space) + 1 + LPNS_OPEN_SEGMENTS;
}

/*
 * Returns the most blocks that @volume could grow to, or that a new one could have if it is NULL.
 */
u32 lpns_space_room_for(const struct lpns_space *space, const struct lpns_volume *volume)
{
	u32 segments = space->geo.capacity - space->reserved;

	if (volume)
		segments += space_charge(space, volume->blocks);
	return segments > LPNS_OPEN_SEGMENTS ?
		       (segments - LPNS_OPEN_SEGMENTS) * lpns_segment_blocks(space) :
		       0;
}

/* Returns how many more volumes of @blocks blocks could be added. */
u32 lpns_space_volumes_that_fit(const struct lpns_space *space, u64 blocks)
{
	if (blocks > lpns_space_room_for(space, NULL))
		return 0;
	return min_t(u32, (space->geo.capacity - space->reserved) / space_charge(space, blocks),
		     LPNS_MAX_VOLUMES - space->nr_volumes);
}

struct lpns_volume *lpns_space_find(const struct lpns_space *space, const char *name)
{
	struct lpns_volume *volume;

	lpns_for_each_volume(volume, space)
		if (!strcmp(volume->name, name))
			return volume;
	return NULL;
}

/* Returns the lowest ID that no volume has, or %LPNS_MAX_VOLUMES. */
u32 lpns_space_free_id(const struct lpns_space *space)
{
	u32 id = 0;

	while (id < LPNS_MAX_VOLUMES && space->volumes[id])
		id++;
	return id;
}

/* Returns the units that latency tenants write to. */
u64 lpns_latency_units(const struct lpns_space *space)
{
	const struct lpns_volume *volume;
	u64 units = 0;

	lpns_for_each_volume(volume, space)
		units |= volume->latency ? volume->allocation_set.units : 0;
	return units;
}

/* @volume must fit, and its ID must be free. Call lpns_space_lay_out() to give it units. */
void lpns_space_add(struct lpns_space *space, struct lpns_volume *volume)
{
	space->volumes[volume->id] = volume;
	space->nr_volumes++;
	space->reserved += space_charge(space, volume->blocks);
	volume->allocation_set.size = volume->blocks;
	list_add_tail(&volume->allocation_set.node, &space->allocation.allocation_sets);
}

/* The new size must fit, and the volume's map must have been grown to it. */
void lpns_space_resize(struct lpns_space *space, struct lpns_volume *volume, u32 blocks)
{
	space->reserved += space_charge(space, blocks) - space_charge(space, volume->blocks);
	WRITE_ONCE(volume->blocks, blocks);
	volume->allocation_set.size = blocks;
}

/* Takes @volume out of @space without freeing it. Its segments must have been orphaned. */
void lpns_space_remove(struct lpns_space *space, struct lpns_volume *volume)
{
	space->volumes[volume->id] = NULL;
	space->nr_volumes--;
	space->reserved -= space_charge(space, volume->blocks);
	list_del(&volume->allocation_set.node);
}

/* Closes the segments that volumes have open outside their allocation sets. */
static void close_stray_heads(struct lpns_space *space)
{
	struct lpns_volume *volume;

	lpns_for_each_volume(volume, space)
		lpns_close_heads(space, volume, ~volume->allocation_set.units);
}

/* Divides the units among the volumes anew, whatever their allocation sets were. */
void lpns_space_lay_out(struct lpns_space *space)
{
	lpns_allocation_lay_out(&space->allocation);
	close_stray_heads(space);
}

/*
 * Returns the fewest units that @volume must keep: three quarters of those that its data would
 * fill. With fewer, most of its writes would spill outside its allocation set, and the collector
 * would spend its time on moving them about.
 */
static u32 min_units(const struct lpns_space *space, const struct lpns_volume *volume)
{
	u64 all = 4ULL * space->geo.capacity * lpns_segment_blocks(space);

	return div64_u64(3ULL * volume->mapped_blocks * space->geo.nr_units + all - 1, all);
}

/* Updates each volume's utility, and lets at most one unit go to another allocation set. */
void lpns_space_end_period(struct lpns_space *space)
{
	struct lpns_volume *volume;

	lpns_for_each_volume(volume, space) {
		lpns_allocation_observe(&volume->allocation_set, &volume->activity);
		volume->allocation_set.min_units = min_units(space, volume);
	}
	if (lpns_allocation_rebalance(&space->allocation))
		close_stray_heads(space);
}

/*
 * Halves the counts of reads of the next few segments. Call this once a period; it needs no lock.
 */
void lpns_space_fade(struct lpns_space *space)
{
	u32 all = lpns_nr_segments(space), step = DIV_ROUND_UP(all, FADE_PERIODS);
	u32 first = space->fade_cursor++ % FADE_PERIODS * step, i;

	for (i = first; i < min(first + step, all); i++)
		WRITE_ONCE(space->segments[i].reads, READ_ONCE(space->segments[i].reads) / 2);
}

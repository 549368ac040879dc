// SPDX-License-Identifier: GPL-2.0
/*
 * Checks from their superblocks that some devices are exactly the units of one store, and finds
 * out which device is which unit.
 */
#include <linux/bitops.h>
#include <linux/kernel.h>
#include <linux/slab.h>
#include <linux/string.h>

#include "load.h"
#include "utility.h"

#define NOT_A_UNIT	"%s is not a UPI unit; make units with \"lpnsctl upi format\""

/* Checks the superblock @super of @device. A failure leaves a message in @loader->why. */
static int check_super(struct lpns_loader *loader, u32 device, const struct lpns_disk_super *super,
		       struct lpns_label *label)
{
	const char *name = loader->names[device];

	if (memcmp(super->magic, LPNS_FORMAT_MAGIC, sizeof(LPNS_FORMAT_MAGIC)))
		return lpns_load_fails(loader, -EINVAL, NOT_A_UNIT, name);
	if (lpns_is_sealed(NULL, super, LPNS_KIND_SUPER) && lpns_stamp(super) > LPNS_FORMAT_VERSION)
		return lpns_load_fails(loader, -EPROTONOSUPPORT,
				       "%s has format version %llu, which needs a newer lpns; this one knows up to %d",
				       name, lpns_stamp(super), LPNS_FORMAT_VERSION);

	lpns_geometry_read(&label->geo, super);
	label->version = lpns_stamp(super);
	label->unit = le32_to_cpu(super->unit);
	label->joined = le64_to_cpu(super->joined);
	if (!lpns_is_sealed(NULL, super, LPNS_KIND_SUPER) || !label->version ||
	    !lpns_geometry_is_sound(&label->geo) || label->unit >= label->geo.nr_units)
		return lpns_load_fails(loader, -EUCLEAN,
				       "%s has a damaged superblock; leave it out, or restore the units from a backup",
				       name);
	return 0;
}

/*
 * Reads the superblock of @device, or its copy if that is damaged. A failure leaves a message in
 * @loader->why.
 */
int lpns_read_label(struct lpns_loader *loader, u32 device, struct lpns_label *label)
{
	void *copy = lpns_block_in(loader->buffer, LPNS_SUPER_COPY_BLOCK);
	u32 unreadable;
	int err;

	if (loader->blocks[device] < LPNS_STRIPE_BLOCKS)
		return lpns_load_fails(loader, -EINVAL, NOT_A_UNIT,
				       loader->names[device]);
	unreadable = lpns_read_around(loader, device, 0, LPNS_STRIPE_BLOCKS, loader->buffer);
	if (unreadable == LPNS_STRIPE_BLOCKS)
		return lpns_refuse_unreadable(loader, device, LPNS_SUPER_BLOCK);
	err = check_super(loader, device, loader->buffer, label);
	if (err && err != -EPROTONOSUPPORT && lpns_is_sealed(NULL, copy, LPNS_KIND_SUPER))
		err = check_super(loader, device, copy, label);
	return err;
}

static bool identify_agree(const struct lpns_label *a, const struct lpns_label *b)
{
	return !memcmp(&a->geo, &b->geo, sizeof(a->geo));
}

/*
 * Returns the index of the label that most others agree with, so that an error names the foreign
 * device even if that was given first.
 */
static u32 most_typical(const struct lpns_label *labels, u32 nr)
{
	u32 best = 0, most = 0, i, j;

	for (i = 0; i < nr; i++) {
		u32 alike = 0;

		for (j = 0; j < nr; j++)
			alike += identify_agree(&labels[i], &labels[j]);
		if (alike > most) {
			most = alike;
			best = i;
		}
	}
	return best;
}

static int identify_match(struct lpns_loader *loader, const struct lpns_label *labels,
			  struct lpns_geometry *geo)
{
	u32 typical = most_typical(labels, loader->nr_devices), device;
	u64 missing = lpns_all_units(labels[typical].geo.nr_units);

	*geo = labels[typical].geo;
	for (device = 0; device < loader->nr_devices; device++) {
		u32 unit = labels[device].unit;

		if (!identify_agree(&labels[device], &labels[typical]))
			return lpns_load_fails(loader, -EXDEV,
					       "%s is foreign: it was not formatted together with %s; leave it out",
					       loader->names[device], loader->names[typical]);
		if (loader->blocks[device] < lpns_unit_blocks(geo))
			return lpns_load_fails(loader, -EUCLEAN,
					       "%s has shrunk since it was formatted; give it its old size back",
					       loader->names[device]);
		if (!(missing & BIT_ULL(unit)))
			return lpns_load_fails(loader, -EEXIST,
					       "%s and %s are both unit %u; give only one of them",
					       loader->names[loader->device_of[unit]],
					       loader->names[device], unit);
		missing &= ~BIT_ULL(unit);
		loader->device_of[unit] = device;
		loader->joined[unit] = labels[device].joined;
	}
	loader->missing = missing;
	if (hweight64(missing) > loader->degraded)
		return lpns_load_fails(loader, -ENXIO,
				       "unit %u is missing: %s is one of %u, numbered from 0%s; \"lpnsctl upi show\" tells which unit a device is",
				       (u32)__ffs64(missing), loader->names[typical], geo->nr_units,
				       hweight64(missing) > 1 ?
				       "; lpns can do without one unit at most" :
				       "; give it too, or if it is gone see --degraded and \"upi replace\" in lpnsctl(8)");
	return 0;
}

/*
 * Version 1 has no copy of the superblock. But if all the other units are there, and @device has a
 * root that is sealed with their UUID, it can only be the last one. Returns whether that is so.
 */
static bool identify_deduce(struct lpns_loader *loader, struct lpns_label *labels, u32 device)
{
	const struct lpns_label *other = &labels[!device];
	u64 left = lpns_all_units(loader->nr_devices);
	u32 i;

	if (loader->nr_devices < LPNS_MIN_UNITS || other->geo.nr_units != loader->nr_devices ||
	    loader->blocks[device] < LPNS_STRIPE_BLOCKS)
		return false;
	for (i = 0; i < loader->nr_devices; i++)
		left &= i == device ? U64_MAX : ~BIT_ULL(labels[i].unit);
	labels[device] = *other;
	labels[device].unit = __ffs64(left);
	labels[device].joined = 0;
	lpns_read_around(loader, device, LPNS_ROOT_BLOCK(0), 2, loader->buffer);
	return lpns_is_sealed(&other->geo, loader->buffer, LPNS_KIND_ROOT_V1) ||
	       lpns_is_sealed(&other->geo, lpns_block_in(loader->buffer, 1), LPNS_KIND_ROOT_V1);
}

static int read_labels(struct lpns_loader *loader, struct lpns_label *labels)
{
	u32 device, nameless = 0;
	int first = 0, err;

	for (device = 0; device < loader->nr_devices; device++) {
		err = lpns_read_label(loader, device, &labels[device]);
		if (err && (first || err == -EPROTONOSUPPORT))
			return err;
		nameless = err ? device : nameless;
		first = first ?: err;
	}
	return first && !identify_deduce(loader, labels, nameless) ? first : 0;
}

/*
 * Sets @geo, @loader->device_of and @loader->missing, or fails if a unit is foreign, repeated or
 * missing. @loader must have from 1 to LPNS_MAX_UNITS devices.
 */
int lpns_identify_units(struct lpns_loader *loader, struct lpns_geometry *geo)
{
	struct lpns_label *labels = kcalloc(loader->nr_devices, sizeof(*labels), GFP_KERNEL);
	int err = labels ? read_labels(loader, labels) ?: identify_match(loader, labels, geo) :
			   -ENOMEM;

	kfree(labels);
	return err;
}

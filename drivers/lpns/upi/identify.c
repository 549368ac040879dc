// SPDX-License-Identifier: GPL-2.0
/*
 * Checks from their superblocks that some devices are exactly the units of one store, and finds
 * out which device is which unit.
 */
#include <linux/bitops.h>
#include <linux/kernel.h>
#include <linux/slab.h>
#include <linux/string.h>

#include "identify.h"
#include "utility.h"

/* Reads into @loader->buffer. A failure leaves a message in @loader->why. */
int lpns_loader_read(struct lpns_loader *loader, u32 device, u32 block, u32 count)
{
	int err = loader->read(loader, device, block, count);

	if (err)
		return lpns_load_fails(loader, err,
				       "%s cannot be read at block %u; see the kernel's log for the device's error",
				       loader->names[device], block);
	return 0;
}

/* Reads and checks the superblock of @device. A failure leaves a message in @loader->why. */
int lpns_read_label(struct lpns_loader *loader, u32 device, struct lpns_label *label)
{
	const struct lpns_disk_super *super = loader->buffer;
	const char *name = loader->names[device];
	int err = loader->blocks[device] ?
		  lpns_loader_read(loader, device, LPNS_SUPER_BLOCK, 1) : 0;

	if (err)
		return err;
	if (!loader->blocks[device] ||
	    memcmp(super->magic, LPNS_FORMAT_MAGIC, sizeof(LPNS_FORMAT_MAGIC)))
		return lpns_load_fails(loader, -EINVAL, "%s is not a UPI unit", name);
	if (!lpns_is_sealed(NULL, super, LPNS_KIND_SUPER) || !lpns_stamp(super))
		return lpns_load_fails(loader, -EUCLEAN,
				       "%s has a damaged superblock; restore the units from a backup",
				       name);
	if (lpns_stamp(super) > LPNS_FORMAT_VERSION)
		return lpns_load_fails(loader, -EPROTONOSUPPORT,
				       "%s has format version %llu, which needs a newer lpns; this one knows up to %d",
				       name, lpns_stamp(super), LPNS_FORMAT_VERSION);

	lpns_geometry_read(&label->geo, super);
	label->version = lpns_stamp(super);
	label->unit = le32_to_cpu(super->unit);
	if (!lpns_geometry_is_sound(&label->geo) || label->unit >= label->geo.nr_units)
		return lpns_load_fails(loader, -EUCLEAN,
				       "%s has a damaged superblock; restore the units from a backup",
				       name);
	if (loader->blocks[device] < lpns_unit_blocks(&label->geo))
		return lpns_load_fails(loader, -EUCLEAN,
				       "%s has shrunk since it was formatted; give it its old size back",
				       name);
	return 0;
}

static bool agree(const struct lpns_label *a, const struct lpns_label *b)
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
			alike += agree(&labels[i], &labels[j]);
		if (alike > most) {
			most = alike;
			best = i;
		}
	}
	return best;
}

static int match(struct lpns_loader *loader, const struct lpns_label *labels,
		 struct lpns_geometry *geo)
{
	u32 typical = most_typical(labels, loader->nr_devices), device;
	u64 missing = lpns_all_units(labels[typical].geo.nr_units);

	*geo = labels[typical].geo;
	for (device = 0; device < loader->nr_devices; device++) {
		u32 unit = labels[device].unit;

		if (!agree(&labels[device], &labels[typical]))
			return lpns_load_fails(loader, -EXDEV,
					       "%s is foreign: it was not formatted together with %s; leave it out",
					       loader->names[device], loader->names[typical]);
		if (!(missing & BIT_ULL(unit)))
			return lpns_load_fails(loader, -EEXIST,
					       "%s and %s are both unit %u; give only one of them",
					       loader->names[loader->device_of[unit]],
					       loader->names[device], unit);
		missing &= ~BIT_ULL(unit);
		loader->device_of[unit] = device;
	}
	if (missing)
		return lpns_load_fails(loader, -ENXIO,
				       "unit %u is missing: %s is one of %u, numbered from 0",
				       (u32)__ffs64(missing), loader->names[typical],
				       geo->nr_units);
	return 0;
}

/*
 * Sets @geo and @loader->device_of, or fails if a unit is foreign, repeated or missing. @loader
 * must have from 1 to LPNS_MAX_UNITS devices.
 */
int lpns_identify_units(struct lpns_loader *loader, struct lpns_geometry *geo)
{
	struct lpns_label *labels = kcalloc(loader->nr_devices, sizeof(*labels), GFP_KERNEL);
	int err = labels ? 0 : -ENOMEM;
	u32 device;

	for (device = 0; device < loader->nr_devices && !err; device++)
		err = lpns_read_label(loader, device, &labels[device]);
	err = err ?: match(loader, labels, geo);
	kfree(labels);
	return err;
}

// SPDX-License-Identifier: GPL-2.0
/* How the steps of loading read past bad sectors, and tell the operator of damage. */
#include <linux/sched.h>
#include <linux/string.h>

#include "load.h"

/* Reads @count blocks. Any that cannot be read become zeroes; returns how many those are. */
u32 lpns_read_around(struct lpns_loader *loader, u32 device, u32 block, u32 count, void *buffer)
{
	u32 unreadable = 0, i;

	cond_resched();
	if (!loader->read(loader, device, block, count, buffer))
		return 0;
	for (i = 0; i < count; i++) {
		if (!loader->read(loader, device, block + i, 1, lpns_block_in(buffer, i)))
			continue;
		memset(lpns_block_in(buffer, i), 0, LPNS_BLOCK_BYTES);
		unreadable++;
	}
	return unreadable;
}

/* Reports the damage that @loader->why describes. */
void lpns_report(struct lpns_loader *loader)
{
	loader->damaged++;
	if (loader->report)
		loader->report(loader, loader->why);
}

/* Reports that the block at @spot, a @what, is damaged and has a sound copy. */
void lpns_report_damage(struct lpns_loader *loader, struct lpns_spot spot, const char *what)
{
	if (loader->empty & BIT_ULL(spot.unit))
		return;
	snprintf(loader->why, sizeof(loader->why), "%s has a damaged %s at block %u",
		 lpns_unit_name(loader, spot.unit), what, spot.block);
	lpns_report(loader);
}

int lpns_refuse_damage(struct lpns_loader *loader, struct lpns_spot spot, const char *what)
{
	return lpns_load_fails(loader, -EUCLEAN,
			       "%s has a damaged %s at block %u, and there is no sound copy; restore the units from a backup",
			       lpns_unit_name(loader, spot.unit), what, spot.block);
}

int lpns_refuse_unreadable(struct lpns_loader *loader, u32 device, u32 block)
{
	return lpns_load_fails(loader, -EIO,
			       "%s cannot be read at block %u; see the kernel's log for the device's error",
			       loader->names[device], block);
}

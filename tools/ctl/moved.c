// SPDX-License-Identifier: GPL-2.0
/*
 * pvmove can take a logical volume to another SSD after its controller has been saved. If all of a
 * controller's disks have gone to one SSD, the controller follows them into that SSD's pool.
 */
#include <err.h>

#include "command.h"
#include "device.h"
#include "identity.h"

/* Returns the SSD that all the disks of @controller have moved to, or NULL. */
static const char *new_ssd_of(struct section *controller, const struct section *pool)
{
	const char *why, *home = locate(&pool->device, &why), *ssd = NULL;

	for (u32 i = 0; i < MAX_NSID; i++) {
		const struct value *ns = &controller->namespaces[i];
		const char *name = ns->id && ns->text ? locate(ns, &why) : NULL;

		if (!ns->text)
			continue;
		if (!name || !is_stacked(name) || (home && lies_on(name, home)) ||
		    (ssd && !lies_on(name, ssd)))
			return NULL;
		ssd = ssd ?: *ssds_below(name);
	}
	return ssd;
}

/* Returns the name of the pool on @ssd, for which @config has a section afterwards. */
static const char *pool_section_on(struct config *config, const char *ssd)
{
	const struct object *live = pool_on(ssd);
	const char *why, *name = live ? live->name : NULL;
	struct section *pool;

	for_each_section(other, config, POOL)
		if (same_ssd(locate(&other->device, &why) ?: "", ssd))
			return other->name;
	pool = add_section(config, POOL, name ?: free_pool_name(config));
	pool->device = (struct value){ .text = stable_path(ssd), .id = identity_of(ssd) };
	pool->progress = live ? DONE : TO_DO;
	return pool->name;
}

/* A QoS set belongs to one pool, so the new pool gets one with the same limits. */
static void move_to(struct config *config, struct section *controller, const char *pool)
{
	const char *set = setting_of(controller, find_field(CONTROLLER, "qos_set"))->text ?: "";
	struct section *old = find_section(config, QOS_SET,
					   text("%s/%s", controller->pool.text, set));

	controller->pool.text = pool;
	if (old && !find_section(config, QOS_SET, text("%s/%s", pool, set))) {
		struct section *new = add_section(config, QOS_SET, text("%s/%s", pool, set));

		new->pool.text = pool;
		memcpy(new->settings, old->settings, sizeof(new->settings));
	}
	if (old && !qos_set_is_used(config, old->name))
		drop_section(config, old);
}

void follow_moved_disks(struct config *config)
{
	for_each_section(controller, config, CONTROLLER) {
		const struct object *live = lookup(CONTROLLER, controller->name);
		const char *ssd, *pool = controller->pool.text;

		if (controller->progress != TO_DO || (live && same(live->pool, pool)))
			continue;
		ssd = new_ssd_of(controller, find_section(config, POOL, pool));
		if (!ssd)
			continue;
		move_to(config, controller, pool_section_on(config, ssd));
		warnx("the disks of controller %s have moved to %s, so it is in pool %s and not in %s; \"lpnsctl save\" records that",
		      controller->name, ssd, controller->pool.text, pool);
	}
}

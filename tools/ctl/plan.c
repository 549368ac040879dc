// SPDX-License-Identifier: GPL-2.0
/* "lpnsctl apply --dry-run" lists what applying a file would make, change and wipe. */
#include "command.h"
#include "identity.h"
#include "profile.h"
#include "profile_disks.h"

static void plan_settings(struct section *section, const struct object *live)
{
	bool shares = section->kind == CONTROLLER &&
		      *(setting_of(section, find_field(CONTROLLER, "qos_set"))->text ?: "");

	for_each_field(field, section->kind) {
		const char *raw = setting_of(section, field)->text ?: field->preset;
		const char *now = is_saved(field) && live ? get_field(live, field) : NULL;

		if (is_saved(field) && is_own_setting(field, shares) &&
		    !same(now ?: field->preset, raw))
			printf("set %s of %s %s to \"%s\"%s\n", field->name,
			       kind_names[section->kind], section->name, exact_value(field, raw),
			       now ? text(", from \"%s\"", exact_value(field, now)) : "");
	}
}

static void plan_device(const struct section *profile, const struct object *live,
			const struct value *device)
{
	const char *why, *name = locate(device, &why);
	const struct profile_disk *disk;

	if (!name || device->progress == FAILED || (live && profile_has(live, device)))
		return;
	disk = read_profile_device(name, last_part(profile->name),
				   strtoull(profile->size.text, NULL, 10), wipe_of(profile));
	printf("give %s to profile %s, %s\n", device->text, profile->name,
	       disk->owner ? text("keeping the data of %s", disk->owner) :
	       disk->known ? "and wipe it" : "if all of it is zeroes");
}

static void plan_section(struct section *section)
{
	const struct object *live = lookup(section->kind, section->name);

	if (section->progress == FAILED)
		return;
	if (!live)
		printf("%s %s %s\n", section->kind == VOLUME ? "find or make" : "make",
		       kind_names[section->kind], section->name);
	else if (section->kind == VOLUME &&
		 get_number(live, "size_bytes") < strtoull(section->size.text, NULL, 10))
		printf("grow volume %s to %s\n", section->name,
		       exact_value(&size_field, section->size.text));
	if (section->kind == POOL && section->units.nr && section->units.progress == TO_DO &&
	    !(live && has_units(live)))
		printf("assemble the units of pool %s\n", section->name);
	for (size_t i = 0; section->kind == PROFILE && i < section->units.nr; i++)
		plan_device(section, live, &section->units.each[i]);
	for (u32 i = 0; i < MAX_NSID; i++)
		if (section->namespaces[i].text && section->namespaces[i].progress == TO_DO &&
		    !lookup(NAMESPACE, text("%s/%u", section->name, i + 1)))
			printf("give %s to controller %s as namespace %u\n",
			       section->namespaces[i].text, section->name, i + 1);
	if (section->progress == TO_DO)
		plan_settings(section, live);
}

void print_plan(struct config *config)
{
	for (enum kind kind = 0; kind < NR_KINDS; kind++)
		for_each_section(section, config, kind)
			plan_section(section);
}

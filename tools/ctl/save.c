// SPDX-License-Identifier: GPL-2.0
/* "lpnsctl save" writes the set-up to a configuration file. */
#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "command.h"

#define INITRAMFS_HOOKS	"/usr/share/initramfs-tools/hooks/"

/*
 * Writes @contents to @path so that a crash leaves either the old file or the whole new one. The
 * old file is kept as <path>.old.
 */
static bool replace(const char *path, const char *contents)
{
	const char *old = text("%s.old", path);
	struct draft draft;
	bool written;

	if (!draft_open(&draft, path))
		return false;
	written = dprintf(draft.fd, "%s", contents) == (int)strlen(contents) &&
		  !fchmod(draft.fd, 0644);
	if (written && exists(path)) {
		unlink(old);
		written = !link(path, old);
	}
	return written ? draft_finish(&draft) : draft_fails(&draft);
}

static bool is_from_first_release(const struct object *profile)
{
	return profile && !get(profile, "missing_devices");
}

/*
 * After an upgrade the old module is still running, and this saves for the new one. The old one had
 * wipe=close by default, so that stays only where the file shows that it was chosen.
 */
static void upgrade_live_profiles(struct config *config, const struct config *earlier)
{
	for_each_section(section, config, PROFILE) {
		const struct section *old = find_section(earlier, PROFILE, section->name);

		if (is_from_first_release(lookup(PROFILE, section->name)) &&
		    same(section->wipe.text, "close") && !(old && same(old->wipe.text, "close")))
			take_new_default(section);
	}
}

/* The upgrade steps go on to "rmmod" only if this command succeeds. */
static bool may_unload(void)
{
	for_each_object(profile, PROFILE)
		if (is_from_first_release(profile) && same(get(profile, "wipe"), "remove") &&
		    get_number(profile, "instances"))
			return failure("the file is saved, but do not unload the old lpns.ko, which would wipe the disks of profile %s; reboot instead, as CHANGELOG.md describes",
				       profile->name);
	return true;
}

static void remark_on(struct config *config)
{
	if (*missing_parts(config))
		warnx("keeping these, which are not set up now: %s; to drop one, take it out of the file and run \"lpnsctl apply --keep-going\"",
		      join(missing_parts(config), ", "));
	for (struct section *section = config->sections; section; section = section->next)
		for_each_device(device, section)
			if (!device->id && is_kernel_path(device->text))
				warnx("%s has neither an identity nor a link under /dev/disk, so no guest gets it after a reboot until its line has a link that lasts",
				      device->text);
}

static bool lists_device(const struct config *config, const struct value *device)
{
	for (struct section *section = config->sections; section; section = section->next)
		for_each_device(other, section)
			if (same(other->text, device->text) &&
			    same(other->id ?: "", device->id ?: ""))
				return true;
	return false;
}

static bool has_new_devices(const struct config *config, const struct config *earlier)
{
	for (struct section *section = config->sections; section; section = section->next)
		for_each_device(device, section)
			if (!lists_device(earlier, device))
				return true;
	return false;
}

/*
 * Debian's initramfs assembles arrays and volume groups, and knows from its copy of the file which
 * disks are guests'. The mark makes sure that a save which is killed is made up for by the next.
 */
static bool update_initramfs(const char *mark)
{
	if (!exists(mark))
		return true;
	warnx("updating the initramfs, so that the next boot leaves the guests' arrays and volume groups alone");
	if (!output_of((char *[]){ "update-initramfs", "-u", NULL }))
		return failure("the file is saved, but \"update-initramfs -u\" has failed; fix that, and save again");
	unlink(mark);
	return true;
}

bool save(const struct request *request)
{
	const char *path = request->words[0] ?: DEFAULT_CONFIG, *before = NULL, *after;
	const char *mark = RUN_FOLDER "/initramfs-is-stale";
	struct config config = {}, earlier = {};
	bool to_file = !same(path, "-");
	struct stat status;

	if (!exists(POOLS))
		return failure("lpns.ko is not loaded, so nothing is set up; create a controller first");
	for_each_object(pool, POOL)
		if (same(get(pool, "upi/state"), "degraded"))
			return failure("pool %s lacks a unit, which the file would forget; bring it back or replace it first",
				       pool->name);
	if (to_file && !stat(path, &status)) {
		if (!S_ISREG(status.st_mode))
			return failure("%s is not a file; give - for standard output", path);
		before = read_config(path, &earlier);
		if (!before)
			return failure("saving over that would forget what it lists; fix it, or remove it");
	}
	upgrade_config(&earlier, true);
	recall_identities(&earlier);
	look_around();
	if (!describe_set_up(&config, &earlier))
		return failure("%s", config.why);
	upgrade_live_profiles(&config, &earlier);
	remark_on(&config);
	after = config_text(&config);
	if (!to_file)
		return fputs(after, stdout) >= 0;

	if (same(path, DEFAULT_CONFIG) &&
	    (exists(INITRAMFS_HOOKS "mdadm") || exists(INITRAMFS_HOOKS "lvm2")) &&
	    has_new_devices(&config, &earlier))
		close(creat(mark, 0644));
	return (same(before, after) || replace(resolve(path) ?: path, after)) &&
	       update_initramfs(mark) && may_unload();
}
